package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/llmtrace/llmtrace/bench/workload"
)

const (
	spansPerRequest = 500
	inFlight        = 4
)

// traffic says how a workload is sent.
type traffic struct {
	workload.Options
	spans, perRequest, clients int
	json, grpc                 bool
}

// load is a workload encoded beforehand, so that making it takes no time from the system under test.
type load struct {
	traffic
	*workload.Generator
	bodies    [][]byte
	wireBytes int
	// from and to enclose every span.
	from, to time.Time
}

func prepare(t traffic) (*load, error) {
	t.spans -= t.spans % spansPerRequest
	traces := t.spans / workload.SpansPerTrace
	t.Start = time.Now().Add(-time.Duration(traces)*workload.TurnGap - time.Minute)
	l := &load{traffic: t, Generator: workload.New(t.Options), from: t.Start, to: time.Now()}
	var marshaler ptrace.Marshaler = &ptrace.ProtoMarshaler{}
	if t.json {
		marshaler = &ptrace.JSONMarshaler{}
	}
	for range t.spans / spansPerRequest {
		made := ptrace.NewSpanSlice()
		for made.Len() < spansPerRequest {
			l.AppendTrace(made)
		}
		for _, places := range interleave(t.perRequest) {
			request, spans := workload.Request()
			for _, place := range places {
				made.At(place).MoveTo(spans.AppendEmpty())
			}
			body, err := marshaler.MarshalTraces(request)
			if err != nil {
				return nil, err
			}
			l.bodies, l.wireBytes = append(l.bodies, body), l.wireBytes+len(body)
		}
	}
	return l, nil
}

// interleave deals spans out to requests. Those of a trace that is sent span by
// span are kept apart, since in life seconds lie between them.
func interleave(perRequest int) [][]int {
	const traces = spansPerRequest / workload.SpansPerTrace
	places := make([]int, spansPerRequest)
	for i := range places {
		if places[i] = i; perRequest < workload.SpansPerTrace {
			places[i] = i%traces*workload.SpansPerTrace + i/traces
		}
	}
	return slices.Collect(slices.Chunk(places, perRequest))
}

var client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 128, DisableCompression: true, WriteBufferSize: 64 << 10}, Timeout: 10 * time.Minute}

// exchange makes one request, with a body unless that is nil, and returns the reply.
func exchange(ctx context.Context, url, contentType string, body []byte) ([]byte, error) {
	method := http.MethodPost
	if body == nil {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", contentType)
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answered %s: %.500s", url, response.Status, reply)
	}
	return reply, err
}

// send sends some of the load's requests, and returns how long that took. A refusal fails the run.
func (l *load) send(ctx context.Context, to *system, bodies [][]byte) (time.Duration, error) {
	contentType := "application/x-protobuf"
	if l.json {
		contentType = "application/json"
	}
	deliver := func(ctx context.Context, body []byte) error {
		_, err := exchange(ctx, "http://"+to.otlpHTTP+"/v1/traces", contentType, body)
		return err
	}
	if l.grpc {
		connection, err := grpc.NewClient(to.otlpGRPC, grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			return 0, err
		}
		defer connection.Close()
		deliver = func(ctx context.Context, body []byte) error {
			return connection.Invoke(ctx, "/opentelemetry.proto.collector.trace.v1.TraceService/Export", body, nil, grpc.ForceCodec(encodedCodec{}))
		}
	}
	var next atomic.Int64
	started := time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for range l.clients {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(len(bodies)); i = next.Add(1) - 1 {
				if err := deliver(ctx, bodies[i]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return time.Since(started), err
}

// encodedCodec sends messages that are protobuf already.
type encodedCodec struct{}

func (encodedCodec) Name() string { return "proto" }

func (encodedCodec) Marshal(message any) ([]byte, error) {
	body, _ := message.([]byte)
	return body, nil
}

func (encodedCodec) Unmarshal([]byte, any) error { return nil }

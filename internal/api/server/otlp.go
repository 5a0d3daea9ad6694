package server

import (
	"context"
	"net/http"
	"strings"
	"sync"

	_ "go.opentelemetry.io/collector/pdata/ptrace/ptraceotlp" // registers the codec that weighingCodec wraps
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/llmtrace/llmtrace/internal/api"
)

// WrapOTLP puts the gate before an OTLP/HTTP handler.
func (g *Gate) WrapOTLP(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		out := &reply{ResponseWriter: w}
		if err := g.checkOrigin(out, r); err != nil {
			failOTLP(out, r, api.AsError(err))
			return
		}
		release, err := g.admit(r)
		if err != nil {
			failOTLP(out, r, api.AsError(err))
			return
		}
		defer release()
		next.ServeHTTP(out, r)
	})
}

// failOTLP answers with a Status message in the request's encoding, as OTLP asks.
func failOTLP(w http.ResponseWriter, r *http.Request, failure *api.Error) {
	code := codes.InvalidArgument
	switch failure.Status {
	case http.StatusTooManyRequests:
		code = codes.ResourceExhausted
	case http.StatusForbidden:
		code = codes.PermissionDenied
	}
	contentType, marshal := "application/json", protojson.Marshal
	if strings.Contains(r.Header.Get("Content-Type"), "protobuf") {
		contentType, marshal = "application/x-protobuf", proto.Marshal
	}
	// Only invalid UTF-8 could fail to encode.
	data, _ := marshal(status.New(code, strings.ToValidUTF8(failure.Error(), "\uFFFD")).Proto())
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(failure.Status)
	_, _ = w.Write(data)
}

// callBytes is what a gRPC call is charged until its size is known.
const callBytes = 512 << 10

// GRPCOptions puts the gate before an OTLP/gRPC server.
func (g *Gate) GRPCOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.InTapHandle(g.admitCall),
		grpc.StatsHandler(payloadMeter{}),
		grpc.ForceServerCodecV2(weighingCodec{encoding.GetCodecV2("proto"), g}),
	}
}

// call is a gRPC call's share of the budget.
type call struct {
	mutex sync.Mutex
	share claim
	ended bool
}

type callKey struct{}

// admitCall runs before a call's message is read.
func (g *Gate) admitCall(ctx context.Context, _ *tap.Info) (context.Context, error) {
	started := &call{share: claim{gate: g}}
	if err := started.share.grow(callBytes); err != nil {
		// OTLP clients retry ResourceExhausted only with details, which a refusal this early may lose.
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	context.AfterFunc(ctx, func() {
		started.mutex.Lock()
		defer started.mutex.Unlock()
		started.ended = true
		started.share.release()
	})
	return context.WithValue(ctx, callKey{}, started), nil
}

// payloadMeter charges a call for its message, which holds off later calls.
type payloadMeter struct{}

func (payloadMeter) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
func (payloadMeter) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (payloadMeter) HandleConn(context.Context, stats.ConnStats)                       {}

func (payloadMeter) HandleRPC(ctx context.Context, event stats.RPCStats) {
	payload, isPayload := event.(*stats.InPayload)
	started, isCall := ctx.Value(callKey{}).(*call)
	if !isPayload || !isCall {
		return
	}
	started.mutex.Lock()
	defer started.mutex.Unlock()
	if !started.ended {
		started.share.bytes += int64(payload.Length)
		started.share.gate.inflight.Add(int64(payload.Length))
	}
}

// weighingCodec refuses a message that would decode to too many values.
type weighingCodec struct {
	encoding.CodecV2
	gate *Gate
}

func (c weighingCodec) Unmarshal(data mem.BufferSlice, target any) error {
	// A value takes two bytes at least, so a short message needs no counting.
	if data.Len() <= 2*c.gate.limits.RequestValues {
		return c.CodecV2.Unmarshal(data, target)
	}
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	if err := c.gate.checkValues(countMessages(whole.ReadOnlyData(), otlpRequest, 0)); err != nil {
		return err
	}
	return c.CodecV2.Unmarshal(mem.BufferSlice{whole}, target)
}

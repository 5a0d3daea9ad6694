package e2e

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/llmtrace/llmtrace/internal/model"
)

const defaultProjectPath = "/api/v1/projects/default"

// spanBatch builds an OTLP request. Traces and spans are named by any text, and get ids made from it.
type spanBatch struct {
	traces ptrace.Traces
	spans  ptrace.SpanSlice
}

func newSpanBatch() spanBatch {
	traces := ptrace.NewTraces()
	return spanBatch{traces, traces.ResourceSpans().AppendEmpty().ScopeSpans().AppendEmpty().Spans()}
}

// idOfTrace returns the id of the trace that a spanBatch knows by name.
func idOfTrace(name string) string { return model.KeyOf(name).String() }

func (b spanBatch) add(trace, name, parent string) ptrace.Span {
	span := b.spans.AppendEmpty()
	span.SetName(name)
	span.SetTraceID(pcommon.TraceID(model.KeyOf(trace)))
	span.SetSpanID(model.SpanKeyOf(name))
	if parent != "" {
		span.SetParentSpanID(model.SpanKeyOf(parent))
	}
	span.SetStartTimestamp(pcommon.NewTimestampFromTime(time.Now().Add(-time.Second)))
	span.SetEndTimestamp(pcommon.NewTimestampFromTime(time.Now()))
	return span
}

func (b spanBatch) addCall(trace, name, parent, prompt string) ptrace.Span {
	span := b.add(trace, name, parent)
	content, _ := json.Marshal(prompt)
	attributes := span.Attributes()
	attributes.PutStr("gen_ai.operation.name", "chat")
	attributes.PutStr("gen_ai.request.model", "gpt-4o-mini")
	attributes.PutInt("gen_ai.usage.input_tokens", 1000)
	attributes.PutInt("gen_ai.usage.output_tokens", 100)
	attributes.PutStr("gen_ai.input.messages", fmt.Sprintf(`[{"role":"user","parts":[{"type":"text","content":%s}]}]`, content))
	return span
}

// oneCall is a trace of one model call.
func oneCall(trace, prompt string) spanBatch {
	batch := newSpanBatch()
	batch.addCall(trace, "chat", "", prompt)
	return batch
}

func (b spanBatch) send(t testing.TB, s *Server, headers ...string) Reply {
	t.Helper()
	reply, err := s.TrySpans(t.Context(), b.traces, headers...)
	require.NoError(t, err)
	return reply
}

func (b spanBatch) store(t testing.TB, s *Server) {
	t.Helper()
	s.Ingest(t, "", b.traces, plog.Logs{})
}

// countTraces counts the matches of a search, given as the inside of its JSON object.
func countTraces(t testing.TB, s *Server, project, search string) int64 {
	t.Helper()
	if search != "" {
		search += ","
	}
	return s.OK(t, http.MethodPost, "/api/v1/projects/"+project+"/traces/search", `{`+search+`"count":true,"limit":0}`).JSON("total").Int()
}

// llmtraceAt runs a command against a server, and returns its output if it succeeds.
func llmtraceAt(t testing.TB, s *Server, args ...string) string {
	t.Helper()
	result := Run(t, []string{"LLMTRACE_SERVER=" + s.URL, "LLMTRACE_KEY=" + s.options.Key}, args...)
	require.Zero(t, result.ExitCode, "llmtrace %v:\n%s%s", args, result.Stdout, result.Stderr)
	return result.Stdout
}

// awaitThat polls on the test's own goroutine, so that the condition may use require.
func awaitThat(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !condition(); time.Sleep(50 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting until %s", what)
	}
}

// noise returns base64 text that does not compress well.
func noise(seed uint64, length int) string {
	data := make([]byte, length*3/4+3)
	_, _ = rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, seed))).Read(data)
	return base64.StdEncoding.EncodeToString(data)[:length]
}

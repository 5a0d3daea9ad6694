package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// runLangWatch runs a script with the client's URL setting pointed at the server, and returns its last line.
func runLangWatch(t *testing.T, s *Server, script string, env ...string) string {
	t.Helper()
	// OpenTelemetry's own exporters of metrics and logs would go to their default address.
	env = append(env, "LANGWATCH_API_KEY="+clientKey, "LANGWATCH_ENDPOINT="+s.URL, "OTEL_EXPORTER_OTLP_ENDPOINT="+s.URL,
		"OTEL_METRICS_EXPORTER=none", "OTEL_LOGS_EXPORTER=none", "OTEL_NODE_RESOURCE_DETECTORS=none")
	return lastLine(Node(t, "langwatch", script, env...))
}

func TestLangWatchClientLogsAndReadsBack(t *testing.T) {
	s := Start(t, Options{Config: keyed, Key: clientKey})
	id := runLangWatch(t, s, "log.js")
	got := gjson.Parse(runLangWatch(t, s, "read.js", "TRACES="+id)).Get("0")
	assert.JSONEq(t, `["Capital of France?","Paris.",{"user_id":"u-1","thread_id":"s-1","labels":["geo"]},12,true,{"vote":1}]`,
		got.Get("[input.value,output.value,metadata,metrics.prompt_tokens,evaluations.0.passed,events.0.metrics]").Raw)
	assert.JSONEq(t, `[{"document_id":"d1","chunk_id":"c1","content":"Paris is in France."}]`, got.Get(`spans.#(type=="rag").contexts`).Raw)
	call := got.Get(`spans.#(type=="llm")`)
	assert.Equal(t, got.Get(`spans.#(type=="chain").span_id`).Str, call.Get("parent_id").Str)
	assert.JSONEq(t, `{"type":"chat_messages","value":[{"role":"assistant","content":"Paris."}]}`, call.Get("output").Raw)

	assert.JSONEq(t, `["answer","COMPLETED","u-1",3,1,15,["correct"],["thumbs_up_down"]]`,
		s.Trace(t, "demo", id).Get("[name,status,user_id,span_count,llm_calls,token_usage.total_tokens,scores.#.name,events.#.type]").Raw)
}

func TestLangWatchClientReadsOTLPTraces(t *testing.T) {
	s := Start(t, Options{})
	var ids []string
	for _, c := range s.IngestCorpus(t, "default") {
		ids = append(ids, c.TraceID)
	}
	all := gjson.Parse(runLangWatch(t, s, "read.js", "TRACES="+strings.Join(ids, ","))).Array()
	require.Len(t, all, len(ids))
	for i, got := range all {
		assert.JSONEq(t, s.Trace(t, "default", ids[i]).Get("[trace_id,span_count]").Raw, got.Get("[trace_id,spans.#]").Raw)
		for native, own := range map[string]string{"token_usage.prompt_tokens": "prompt_tokens", "token_usage.completion_tokens": "completion_tokens", "cost.total": "total_cost"} {
			assert.InDelta(t, s.Trace(t, "default", ids[i]).Get(native).Num, got.Get("metrics."+own).Num, 1e-12, ids[i])
		}
	}
}

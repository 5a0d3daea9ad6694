package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// runBraintrust runs a script with every URL setting of both clients pointed at the server.
func runBraintrust(t *testing.T, s *Server, script string) string {
	t.Helper()
	env := []string{"BRAINTRUST_API_KEY=test-key", "BRAINTRUST_ORG_NAME=llmtrace"}
	for _, name := range []string{"APP", "APP_PUBLIC", "API", "PROXY", "BASE"} {
		env = append(env, "BRAINTRUST_"+name+"_URL="+s.URL)
	}
	return strings.TrimSpace(Node(t, "braintrust", script, env...))
}

func TestBraintrustClientsLogAndReadBack(t *testing.T) {
	for _, script := range []string{"sdk.js", "insert.js"} {
		t.Run(script, func(t *testing.T) {
			s := Start(t, Options{})
			id := runBraintrust(t, s, script)
			rows := gjson.Parse(runBraintrust(t, s, "fetch.js"))
			require.Len(t, rows.Array(), 2)
			root, call := rows.Get(fmt.Sprintf("#(id==%q)", id)), rows.Get(`#(span_attributes.type=="llm")`)
			assert.JSONEq(t, `["Capital of France?","Paris.",["geo"],{"user_id":"u-1","reviewed":true},{"correct":1},"good"]`,
				root.Get("[input,output,tags,metadata,scores,comments.0.comment.text]").Raw)
			assert.JSONEq(t, fmt.Sprintf(`[[%s],15]`, root.Get("span_id").Raw), call.Get("[span_parents,metrics.tokens]").Raw)

			trace := s.Trace(t, "demo", root.Get("root_span_id").Str)
			assert.JSONEq(t, `["answer","COMPLETED","u-1",1,15,["correct"],["good"],["CHAIN","LLM"]]`,
				trace.Get("[name,status,user_id,llm_calls,token_usage.total_tokens,scores.#.name,annotations.#.comment,"+
					`[spans.#(name=="answer").kind,spans.#(name=="llm-call").kind]]`).Raw)
			assert.Equal(t, "Paris.", trace.Get(`spans.#(kind=="LLM").output.messages.0.content`).Str)
			assert.Positive(t, trace.Get("cost.total").Num)
		})
	}
}

func TestBraintrustClientReadsOTLPTraces(t *testing.T) {
	s := Start(t, Options{})
	cases := s.IngestCorpus(t, "demo")
	all := gjson.Parse(runBraintrust(t, s, "fetch.js"))
	for _, c := range cases {
		rows, tokens, cost := all.Get(fmt.Sprintf("#(root_span_id==%q)#", c.TraceID)).Array(), int64(0), 0.0
		for _, row := range rows {
			tokens, cost = tokens+row.Get("metrics.tokens").Int(), cost+row.Get("metrics.estimated_cost").Num
		}
		trace := s.Trace(t, "demo", c.TraceID)
		assert.Len(t, rows, int(c.SpanCount), c.Name)
		assert.Equal(t, trace.Get("token_usage.total_tokens").Int(), tokens, c.Name)
		assert.InDelta(t, trace.Get("cost.total").Num, cost, 1e-12, c.Name)
	}
}

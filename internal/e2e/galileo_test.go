package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// keyed makes the server check what clients send as their key.
const keyed = `
extensions:
  llmtrace:
    keys: [{name: app, secret: test-key-0123456789, projects: [demo], permissions: [admin]}]
`

const clientKey = "test-key-0123456789"

// runGalileo runs a script with both of the client's URL settings pointed at the server, and returns its last line.
func runGalileo(t *testing.T, s *Server, script string, env ...string) string {
	t.Helper()
	env = append(env, "GALILEO_API_KEY="+clientKey, "GALILEO_API_URL="+s.URL, "GALILEO_CONSOLE_URL="+s.URL)
	return lastLine(Node(t, "galileo", script, env...))
}

func lastLine(output string) string {
	output = strings.TrimSpace(output)
	return output[strings.LastIndexByte(output, '\n')+1:]
}

func TestGalileoClientLogsAndReadsBack(t *testing.T) {
	for mode, scores := range map[string]string{"batch": `["correct"]`, "streaming": `[]`} {
		t.Run(mode, func(t *testing.T) {
			s := Start(t, Options{Config: keyed, Key: clientKey})
			id := runGalileo(t, s, "log.js", "MODE="+mode)
			s.OK(t, http.MethodPut, "/v2/projects/demo/feedback/templates/liked/traces/"+id+"/rating",
				`{"rating":{"feedback_type":"like_dislike","value":true},"explanation":"good"}`)

			traces := gjson.Parse(runGalileo(t, s, "read.js", "STREAM=live")).Array()
			require.Len(t, traces, 1)
			assert.JSONEq(t, fmt.Sprintf(`[%q,"Capital of France?","Paris.",["geo"],{"tier":"gold"},true,true,15]`, id),
				traces[0].Get("[id,input,output,tags,userMetadata,isComplete,feedbackRatingInfo.liked.value,metrics.numTotalTokens]").Raw)
			agent := traces[0].Get("spans.0")
			assert.JSONEq(t, `["planner","Paris.",3,"Paris is in France.","call_1","Paris."]`, agent.Get(`[agentType,output,spans.#,`+
				`spans.#(type=="retriever").output.0.content,spans.#(type=="tool").toolCallId,spans.#(type=="llm").output.content]`).Raw)

			trace := s.Trace(t, "demo", id)
			assert.JSONEq(t, `["answer","COMPLETED","s-1",4,1,15,["good"]]`,
				trace.Get("[name,status,session_id,span_count,llm_calls,token_usage.total_tokens,annotations.#.comment]").Raw)
			assert.JSONEq(t, scores, trace.Get("[scores.0.name]").Raw)
			assert.Positive(t, trace.Get("cost.total").Num)
		})
	}
}

func TestGalileoClientReadsOTLPTraces(t *testing.T) {
	s := Start(t, Options{})
	cases := s.IngestCorpus(t, "demo")
	all := gjson.Parse(runGalileo(t, s, "read.js", "STREAM=default"))
	require.Len(t, all.Array(), len(cases))
	for _, c := range cases {
		got, want := all.Get(fmt.Sprintf("#(externalId==%q)", c.TraceID)), s.Trace(t, "demo", c.TraceID)
		assert.Len(t, got.Get("@dig:parentId").Array(), int(c.SpanCount), c.Name)
		assert.Equal(t, want.Get("token_usage.total_tokens").Int(), got.Get("metrics.numTotalTokens").Int(), c.Name)
		assert.InDelta(t, want.Get("cost.total").Num, got.Get("metrics.cost").Num, 1e-12, c.Name)
	}
}

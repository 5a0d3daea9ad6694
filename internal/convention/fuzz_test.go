package convention_test

import (
	"encoding/json"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/llmtrace/llmtrace/internal/model"
)

// requireSound checks what must hold whatever was sent. fold has checked the JSON, and that detail and order do not matter.
func requireSound(t *testing.T, trace *model.Trace) {
	t.Helper()
	require.True(t, utf8.Valid(must(json.Marshal(trace))))
	for _, s := range trace.Spans {
		for _, text := range append([]string{s.Name, s.Error, s.Model, s.Provider, s.ToolName, trace.SessionID, trace.UserID}, s.Texts...) {
			require.True(t, utf8.ValidString(text), "%q", text)
		}
		u := s.Usage
		require.GreaterOrEqual(t, u.Prompt.Value, u.CacheRead.Value+u.CacheWrite.Value)
		require.GreaterOrEqual(t, u.Completion.Value, u.Reasoning.Value)
		require.GreaterOrEqual(t, min(u.CacheRead.Value, u.CacheWrite.Value, u.Reasoning.Value, int64(s.Cost.Total.Value), int64(s.FirstTokenAt)), int64(0))
	}
}

// FuzzAttribute gives one key any value, on spans of the kinds that read it differently.
func FuzzAttribute(f *testing.F) {
	for _, c := range documentedKeys {
		for key, value := range c.span.attrs {
			if text, ok := value.(string); ok {
				f.Add(key, text)
			}
		}
	}
	f.Fuzz(func(t *testing.T, key, value string) {
		if key == model.AttrHidden {
			t.Skip()
		}
		sent := attrs{key: value, "logfire.msg": "run"}
		requireSound(t, fold(t, span{id: "a", attrs: sent}, span{id: "b", parent: "a", attrs: with(chat(100, 10), sent)}))
	})
}

// FuzzContent sends one value to every parser of messages, documents, replies, usage and Python reprs.
func FuzzContent(f *testing.F) {
	for _, samples := range []map[string]string{requests, replies} {
		for _, sample := range samples {
			f.Add(sample)
		}
	}
	f.Add(`{'prompt_tokens': 9, 'note': "it's", 'ok': True, 'x': (1, None), 'e': '\x41\u00e9'}`)
	f.Add(`{"type":"list","value":[{"type":"text","value":"{\"usage\":{\"input_tokens\":100,\"output_tokens\":10}}"}]}`)
	f.Add(`[{"document":{"content":"text","score":"0.5","page":3}}]`)
	f.Fuzz(func(t *testing.T, value string) {
		events := []event{
			{"gen_ai.choice", attrs{"gen_ai.event.content": value}}, {"gen_ai.user.message", attrs{"content": value}},
			{"langwatch.evaluation.custom", attrs{"json_encoded_event": value}},
		}
		requireSound(t, fold(t,
			span{id: "chain", attrs: attrs{"langwatch.input": value, "langwatch.output": value, "metadata": value, model.AttrScores: value}},
			span{id: "call", parent: "chain", attrs: with(silentChat, attrs{
				"input.value": value, "output.value": value, "gen_ai.system_instructions": value, "llm.invocation_parameters": value,
			})},
			span{id: "usage", attrs: attrs{"metadata.usage_object": value, "langfuse.observation.usage_details": value, "langwatch.timestamps": value}},
			span{id: "search", attrs: attrs{"gen_ai.retrieval.documents": value}},
			span{id: "tool", attrs: tool, events: events},
		))
	})
}

package model_test

import (
	"encoding/json"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/model/modeltest"
)

func TestDirectJSONIsWhatTheTagsDescribe(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	requireSame := func(tagged any, direct []byte) {
		want, err := json.Marshal(tagged)
		require.NoError(t, err)
		require.JSONEq(t, string(want), string(direct))
	}
	for range 300 {
		trace := modeltest.Random[model.Trace](random, "Spans", "Envelope")
		requireSame(trace, trace.AppendJSON(nil))

		type fields model.Span
		span := modeltest.Random[model.Span](random)
		requireSame(struct {
			fields
			ParentID model.Opt[string] `json:"parent_span_id"`
		}{fields(*span), model.Opt[string]{Value: span.ParentID, Known: span.ParentID != ""}}, span.AppendJSON(nil))

		messages := append([]model.Message{}, *modeltest.Random[[]model.Message](random)...)
		requireSame(map[string]any{"messages": messages}, model.MessagesJSON(messages))
	}
}

package convention

import (
	"cmp"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

// logfire is pydantic-ai and Logfire's own instrumentations.
var logfire = library{
	name: "Logfire",
	keys: []binding{
		to(displayName, "logfire.msg"),
		on(readTags, "logfire.tags"),
		on(ofBoth.contextObject, "logfire.metadata"),
		to(promptTokens, "gen_ai.aggregated_usage.input_tokens"),
		to(completionTokens, "gen_ai.aggregated_usage.output_tokens"),
		to(cacheReadTokens, "gen_ai.usage.details.cache_read_tokens", "gen_ai.usage.details.cache_read_input_tokens",
			"gen_ai.aggregated_usage.cache_read.input_tokens"),
		to(cacheWriteTokens, "gen_ai.usage.details.cache_write_tokens", "gen_ai.usage.details.cache_creation_input_tokens",
			"gen_ai.aggregated_usage.cache_creation.input_tokens"),
		to(reasoningTokens, "gen_ai.usage.details.reasoning_tokens", "gen_ai.usage.details.thoughts_tokens"),
		to(totalCost, "operation.cost"),
		on(readAllMessages, "pydantic_ai.all_messages"),
		ignore("logfire.span_type"),
		on(readPydanticAgent, "agent_name").when(isLogfire),
		to(requestModel, "model_name").when(isLogfire),
		content(input, asValue, "tool_arguments").when(isLogfire),
		content(output, asValue, "final_result", "tool_response", "response_data").when(isLogfire),
		on(readLogfireRequest, "request_data").when(isLogfire),
		on(readLogfireEvents, "events").when(isLogfire),
	},
	finish: finishLogfire,
}

func isLogfire(r *reading) bool {
	scope := r.data.Scope.Name()
	return strings.HasPrefix(scope, "logfire") || scope == "pydantic-ai" || r.hasAny("logfire.msg", "logfire.span_type", "pydantic_ai.all_messages")
}

func readPydanticAgent(r *reading, _ string, _ pcommon.Value) { r.offerKind(model.KindAgent) }

// readAllMessages takes a run's messages as its input, without the answer that ends them.
func readAllMessages(r *reading, _ string, value pcommon.Value) {
	count := len(r.sources)
	if r.addSource(input, asMessages, textOf(value)); !r.full || len(r.sources) == count {
		return
	}
	s := &r.sources[count]
	messages := parse(s.text).Array()
	if last := len(messages) - 1; last > 0 && messages[last].Get("role").Str == "assistant" {
		asked := make([]string, last)
		for i := range asked {
			asked[i] = messages[i].Raw
		}
		s.text = "[" + strings.Join(asked, ",") + "]"
	}
}

func readLogfireRequest(r *reading, _ string, value pcommon.Value) {
	r.addSource(input, asValue, textOf(value))
	r.offerJSON(requestModel, first(parseValue(value), "model"))
}

// readLogfireEvents reads the older message events, which Logfire sends as one JSON array.
func readLogfireEvents(r *reading, _ string, value pcommon.Value) {
	var sides [2][]string
	for _, item := range parseValue(value).ForEach {
		if item.Get(`event\.name`).Str == "gen_ai.choice" {
			sides[output] = append(sides[output], item.Raw)
		} else {
			sides[input] = append(sides[input], item.Raw)
		}
	}
	for _, side := range []side{input, output} {
		if sides[side] != nil {
			r.addSource(side, asMessages, "["+strings.Join(sides[side], ",")+"]")
		}
	}
}

func finishLogfire(r *reading) {
	if spanType, ok := r.data.Span.Attributes().Get("logfire.span_type"); ok && spanType.Str() == "pending_span" {
		// It only announces a span that is sent again when it ends.
		r.overrideKind(model.KindOther)
		clear(r.slots[promptTokens:])
		return
	}
	// The bridge to OpenAI Agents shows the kind only in the name.
	switch name := cmp.Or(r.text(displayName), r.data.Span.Name()); {
	case strings.HasPrefix(name, "Agent run"):
		r.offerKind(model.KindAgent)
	case strings.HasPrefix(name, "Function: "):
		r.offerKind(model.KindTool)
		r.offerText(toolName, strings.TrimPrefix(name, "Function: "))
	}
}

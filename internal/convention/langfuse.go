package convention

import (
	"strings"

	"github.com/tidwall/gjson"
	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

var langfuse = library{
	name: "Langfuse",
	keys: []binding{
		// A plain "span" may still carry another library's keys, so it states no kind.
		on(kinds{
			"generation": model.KindLLM, "embedding": model.KindEmbedding, "tool": model.KindTool, "agent": model.KindAgent,
			"chain": model.KindChain, "retriever": model.KindRetriever,
			"guardrail": model.KindOther, "evaluator": model.KindOther, "event": model.KindOther,
		}.read, "langfuse.observation.type"),
		to(requestModel, "langfuse.observation.model.name", "langfuse.observation.model"),
		on(readLangfuseUsage, "langfuse.observation.usage_details"),
		on(langfuseCost.read, "langfuse.observation.cost_details"),
		on(readFirstTokenTime, "langfuse.observation.completion_start_time"),
		on(func(r *reading, _ string, level pcommon.Value) { r.failed = r.failed || level.Str() == "ERROR" }, "langfuse.observation.level"),
		to(errorMessage, "langfuse.observation.status_message"),
		content(input, asValue, "langfuse.observation.input"),
		content(output, asValue, "langfuse.observation.output"),
		content(parameters, asValue, "langfuse.observation.model.parameters"),
		// The OpenAI wrapper files parts of a Responses request under metadata.
		content(instructions, asValue, "langfuse.observation.metadata.instructions"),
		parameter("tools", "langfuse.observation.metadata.tools"),
		parameter("response_format", "langfuse.observation.metadata.response_format"),
		content(traceInput, asValue, "langfuse.trace.input"),
		content(traceOutput, asValue, "langfuse.trace.output"),
		to(traceName, "langfuse.trace.name"),
		to(sessionID, "langfuse.session.id"),
		to(userID, "langfuse.user.id"),
		to(environment, "langfuse.environment"),
		to(release, "langfuse.release"),
		on(readTags, "langfuse.trace.tags"),
		on(ofTrace.entry, "langfuse.trace.metadata.*"),
		on(ofTrace.object, "langfuse.trace.metadata"),
		on(ofSpan.entry, "langfuse.observation.metadata.*"),
		on(ofSpan.object, "langfuse.observation.metadata"),
	},
}

var langfuseCost = members{
	{totalCost, []string{"total"}},
	{inputCost, []string{"input"}},
	{outputCost, []string{"output"}},
	{cacheReadCost, []string{"input_cached_tokens", "input_cache_read", "cache_read_input_tokens"}},
	{cacheWriteCost, []string{"input_cache_creation", "cache_creation_input_tokens"}},
}

// readLangfuseUsage reads buckets that are meant not to overlap: "input" is what
// is left after every "input_…". An application may also pass a provider's own object.
func readLangfuseUsage(r *reading, _ string, value pcommon.Value) {
	usage := parseValue(value)
	in, out, total := numberOf(usage.Get("input")), numberOf(usage.Get("output")), numberOf(usage.Get("total"))
	r.offerProviderUsage(usage)
	if total.Known && total.Value == in.Value+out.Value {
		return
	}
	if in.Known {
		in.Value += otherBuckets(usage, "input_")
		r.offerNumber(promptTokens, in.Value)
		r.offerNumber(uncachedTokens, in.Value)
	}
	if out.Known {
		out.Value += otherBuckets(usage, "output_")
		r.offerNumber(completionTokens, out.Value)
		r.offerNumber(visibleTokens, out.Value)
	}
}

// otherBuckets sums the buckets of one side that are neither cache nor reasoning, such as audio.
func otherBuckets(usage gjson.Result, side string) float64 {
	var sum float64
	for key, count := range usage.ForEach {
		name, ok := strings.CutPrefix(key.Str, side)
		isPart := strings.Contains(name, "cache") || strings.Contains(name, "ephemeral") || strings.Contains(name, "reasoning")
		if ok && name != "tokens" && !isPart {
			sum += max(numberOf(count).Value, 0)
		}
	}
	return sum
}

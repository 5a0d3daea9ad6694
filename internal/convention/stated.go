package convention

import (
	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

// stated is our own attributes, by which a sender states a fact outright.
var stated = library{
	name: "llmtrace",
	keys: []binding{
		on(kinds{
			"llm": model.KindLLM, "tool": model.KindTool, "agent": model.KindAgent, "chain": model.KindChain,
			"retriever": model.KindRetriever, "embedding": model.KindEmbedding, "other": model.KindOther,
		}.read, model.AttrKind),
		on(func(r *reading, _ string, value pcommon.Value) { r.report.Envelope = isTrue(value) }, model.AttrEnvelope),
		on(func(r *reading, _ string, value pcommon.Value) { r.report.Ended = isTrue(value) }, model.AttrEnded),
		content(input, asValue, model.AttrInput),
		content(output, asValue, model.AttrOutput),
		content(expected, asValue, model.AttrExpected),
		content(parameters, asValue, model.AttrParameters),
		on(ofTrace.object, model.AttrTraceMetadata),
		on(ofSpan.object, model.AttrMetadata),
		on(readTags, model.AttrTags),
		on(readTraceTags, model.AttrTraceTags),
		on(readScores, model.AttrScores),
		on(readStatedCost, model.AttrCost),
		on(readStatedFirstToken, model.AttrFirstToken),
		to(environment, model.AttrEnvironment),
		to(release, model.AttrRelease),
		to(traceStatus, model.AttrTraceStatus),
		to(traceName, model.PatchName),
	},
}

var statedCost = members{
	{totalCost, []string{"total"}},
	{inputCost, []string{"input"}},
	{outputCost, []string{"output"}},
	{cacheReadCost, []string{"cache_read"}},
	{cacheWriteCost, []string{"cache_write"}},
}

func readStatedCost(r *reading, _ string, value pcommon.Value) {
	r.offer(totalCost, value)
	statedCost.read(r, "", value)
}

func readStatedFirstToken(r *reading, key string, value pcommon.Value) {
	if value.Type() == pcommon.ValueTypeInt {
		r.offerFirstToken(model.SaneTime(pcommon.Timestamp(value.Int())))
	} else {
		readFirstTokenTime(r, key, value)
	}
}

func readTraceTags(r *reading, key string, value pcommon.Value) {
	r.report.Trace.ReplacesTags = true
	readTags(r, key, value)
}

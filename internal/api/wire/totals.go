package wire

import (
	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/model"
)

// totalsSpanID names the span that stands in for the calls of a trace that was saved without its spans.
const totalsSpanID = "imported-totals"

// AddTotals adds one model call, under the envelope, that carries a whole trace's usage and cost.
func AddTotals(parcel *api.Parcel, envelope *Span, usage model.Usage, cost model.Opt[model.Money]) {
	if usage == (model.Usage{}) && !cost.Known {
		return
	}
	call := Span{
		Target: model.Target{TraceID: envelope.TraceID, SpanID: totalsSpanID}, ParentID: envelope.SpanID,
		Name: "imported totals", Kind: model.KindLLM, Start: envelope.Start, End: envelope.end(), Ended: true,
		Usage: usage, Cost: model.Cost{Total: cost},
	}
	call.Add(parcel)
}

// HideTotals hides the span of AddTotals, whether it came or comes later, for a trace whose real spans are known.
func HideTotals(parcel *api.Parcel, traceID string) {
	parcel.Patch(model.Target{TraceID: traceID, SpanID: totalsSpanID}).PutBool(model.AttrHidden, true)
}

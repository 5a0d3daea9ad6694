package cli

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/llmtrace/llmtrace/internal/model"
)

// unknown stands where a value is not known, which is never shown as 0.
const unknown = "-"

func formatTime(at model.Time) string {
	if at == 0 {
		return unknown
	}
	return at.Std().Local().Format(time.DateTime)
}

func formatDuration(millis model.Opt[float64]) string {
	switch ms := millis.Value; {
	case !millis.Known:
		return unknown
	case ms < 10:
		return fmt.Sprintf("%.1fms", ms)
	case ms < 1000:
		return fmt.Sprintf("%.0fms", ms)
	case ms < 60_000:
		return fmt.Sprintf("%.2fs", ms/1000)
	default:
		return (time.Duration(ms/1000) * time.Second).String()
	}
}

func formatCount(count int64) string {
	digits := strconv.FormatInt(count, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func plural[T int | int64](count T, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return formatCount(int64(count)) + " " + noun
}

func formatTokens(count model.Opt[int64]) string {
	if !count.Known {
		return unknown
	}
	return formatCount(count.Value)
}

// formatCost ends with a plus if the total leaves out calls that have no price.
func formatCost(cost model.Cost) string {
	dollars, partial := cost.Total.Value.Dollars(), cost.UnpricedCalls.Value > 0
	var text string
	switch {
	case !cost.Total.Known && partial:
		return "unpriced"
	case !cost.Total.Known:
		return unknown
	case dollars == 0 || dollars >= 1:
		text = fmt.Sprintf("$%.2f", dollars)
	case dollars >= 0.001:
		text = fmt.Sprintf("$%.4f", dollars)
	case dollars >= 0.000001:
		text = fmt.Sprintf("$%.6f", dollars)
	default:
		text = "<$0.000001"
	}
	if partial {
		text += "+"
	}
	return text
}

func spanCost(span *model.Span) string {
	if span.Counted && span.Unpriced() {
		return "unpriced"
	}
	return formatCost(span.Cost)
}

func statusCell[Status ~string](status Status) cell {
	switch model.TraceStatus(status) {
	case model.TraceError:
		return cell{string(status), red}
	case model.TraceRunning, model.TracePending:
		return cell{string(status), yellow}
	default:
		return cell{text: string(status)}
	}
}

func traceColumns() []column {
	return []column{
		{title: "STARTED", spare: 1}, {title: "TRACE"}, {title: "NAME", text: true}, {title: "STATUS"}, {title: "TIME", right: true, spare: 2},
		{title: "SPANS", right: true, spare: 5}, {title: "TOKENS", right: true, spare: 3}, {title: "COST", right: true}, {title: "MODELS", text: true, spare: 4},
	}
}

func traceRow(trace *model.Trace) []cell {
	row := cells(formatTime(trace.OccurredAt()), trace.ID, trace.Name, "", formatDuration(trace.DurationMS),
		formatCount(trace.SpanCount), formatTokens(trace.Usage.Total), formatCost(trace.Cost), strings.Join(trace.Models, ", "))
	row[1].style, row[3] = cyan, statusCell(trace.Status)
	return row
}

package convention

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/llmtrace/llmtrace/internal/model"
)

// The sizes, in bytes, to which the fields of list rows are cut.
const (
	maxName = 512
	maxText = 4096
)

// resourceFacts is what a resource says about the traces of its spans.
type resourceFacts struct {
	model.TraceReport
	// scoped has a bit for each library that the scope's name identifies.
	scoped uint64
}

func (r *reader) ReadSpan(data *model.SpanData, span *model.Span, report *model.Report) {
	if data.Origin != r.origin {
		r.origin = data.Origin
		r.span.readOrigin(data, &r.resource)
	}
	s := &r.span
	s.reset()
	s.data, s.span, s.report, s.seen = data, span, report, r.resource.scoped
	s.readAttributes(data.Span.Attributes(), 0)
	s.readEvents()
	s.finishLibraries()
	s.inferKind()
	s.readReply()
	s.setIdentity()
	s.setCall()
	s.setStatus()
	s.setTraceReport(&r.resource.TraceReport)
	s.setMetadata(r.resource.Metadata)
	s.setFeedback()
	s.setContent()
}

func (r *reading) readOrigin(data *model.SpanData, facts *resourceFacts) {
	var span model.Span
	var report model.Report
	r.reset()
	r.data, r.span, r.report = data, &span, &report
	r.readAttributes(data.Resource.Attributes(), 0)
	r.setTraceReport(&model.TraceReport{})
	r.setMetadata(nil)
	*facts = resourceFacts{TraceReport: report.Trace}
	for i, library := range r.table.libraries {
		for _, prefix := range library.scopes {
			if strings.HasPrefix(data.Scope.Name(), prefix) {
				facts.scoped |= 1 << i
			}
		}
	}
}

func (r *reading) finishLibraries() {
	for i, library := range r.table.libraries {
		if r.seen&(1<<i) != 0 && library.finish != nil {
			r.rank, r.library = rankInferred+rank(i), uint8(i)
			library.finish(r)
		}
	}
}

// inferKind judges a span that states no kind, or lost it to the SDK's limit on attributes.
func (r *reading) inferKind() {
	if r.has(kind) {
		return
	}
	hasModel, hasTokens := r.has(requestModel) || r.has(responseModel), r.has(promptTokens) || r.has(completionTokens)
	hasShape := func(s shape) bool {
		return slices.ContainsFunc(r.sources, func(source source) bool { return source.shape == s && source.rank < rankLog })
	}
	inferred := model.KindOther
	switch {
	case r.has(operation) && (!hasModel || !hasTokens):
		inferred = model.KindChain
	case hasModel && strings.Contains(cmp.Or(r.text(responseModel), r.text(requestModel)), "embed"):
		inferred = model.KindEmbedding
	case r.has(toolName) && !hasTokens:
		inferred = model.KindTool
	case hasModel && min(r.slots[requestModel].rank-1, r.slots[responseModel].rank-1) < rankLog,
		hasTokens && (r.has(provider) || hasShape(asMessages)) && r.slots[promptTokens].rank < rankLog,
		hasShape(asMessages) && r.data.Span.DroppedAttributesCount() > 0:
		inferred = model.KindLLM
	case hasShape(asDocuments):
		inferred = model.KindRetriever
	}
	r.rank = rankInferred
	r.slots[kind] = slot{text: string(inferred), rank: r.rank, library: r.slots[promptTokens].library}
}

func (r *reading) setIdentity() {
	span, source := r.span, r.data.Span
	span.Kind = r.kind()
	span.Name = clip(cmp.Or(r.text(displayName), source.Name()), maxName)
	if span.Kind == model.KindTool {
		span.ToolName = clip(cmp.Or(r.text(toolName), strings.TrimPrefix(source.Name(), "execute_tool ")), maxName)
	}
	r.report.Library = model.Library{Scope: r.data.Scope.Name(), Convention: r.table.libraries[r.slots[kind].library].name}
	if dropped := source.DroppedAttributesCount(); dropped > 0 {
		r.warn(fmt.Sprintf("the sender dropped %d attributes; raise OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", dropped))
	}
	if dropped := source.DroppedEventsCount(); dropped > 0 {
		r.warn(fmt.Sprintf("the sender dropped %d events; raise OTEL_SPAN_EVENT_COUNT_LIMIT", dropped))
	}
}

// exception is the last exception that a span recorded.
type exception struct {
	kind, message string
	at            model.Time
}

func readException(r *reading, e *event) {
	if escaped, ok := e.attributes.Get("exception.escaped"); ok && isTrue(escaped) {
		r.failed = true
	}
	found, held := exception{e.text("exception.type"), e.text("exception.message"), e.at}, r.exception
	if cmp.Or(cmp.Compare(found.at, held.at), cmp.Compare(found.kind, held.kind), cmp.Compare(found.message, held.message)) > 0 {
		r.exception = found
	}
}

// pauses are the exceptions by which frameworks suspend or redirect a run.
var pauses = []string{"GraphInterrupt", "NodeInterrupt", "ParentCommand", "GraphBubbleUp"}

// pauseIn returns the pause that an error's type or message begins with, or "".
func pauseIn(texts ...string) string {
	for _, text := range texts {
		name := text[:min(len(text), maxName)]
		if end := strings.IndexAny(name, "(: \n"); end >= 0 {
			name = name[:end]
		}
		if i := slices.Index(pauses, name[strings.LastIndexByte(name, '.')+1:]); i >= 0 {
			return pauses[i]
		}
	}
	return ""
}

func (r *reading) setStatus() {
	span, status := r.span, r.data.Span.Status()
	r.report.Ended = r.report.Ended || r.data.Span.EndTimestamp() != 0
	span.Status = model.SpanUnset
	if r.report.Ended || status.Code() == ptrace.StatusCodeOk {
		span.Status = model.SpanOK
	}
	if status.Code() != ptrace.StatusCodeError && (status.Code() == ptrace.StatusCodeOk || (!r.failed && !r.has(errorType))) {
		return
	}
	message := cmp.Or(status.Message(), r.text(errorMessage), r.exception.message, r.text(errorType), r.exception.kind)
	if pause := pauseIn(r.text(errorType), r.exception.kind, message); pause != "" {
		r.warn("the sender's status is ERROR, but " + pause + " only pauses or redirects a run")
		return
	}
	span.Status, span.Error = model.SpanError, clip(message, maxText)
}

func (r *reading) setTraceReport(resource *model.TraceReport) {
	report := &r.report.Trace
	report.Name = clip(r.text(traceName), maxName)
	report.SessionID = cmp.Or(clip(r.text(sessionID), maxName), resource.SessionID)
	report.UserID = cmp.Or(clip(r.text(userID), maxName), resource.UserID)
	report.Environment = cmp.Or(clip(r.text(environment), maxName), resource.Environment)
	report.Release = cmp.Or(clip(r.text(release), maxName), resource.Release)
	report.Service = cmp.Or(resource.Service, clip(r.text(service), maxName))
	report.Tags = append(report.Tags, resource.Tags...)
	switch status := model.TraceStatus(r.text(traceStatus)); status {
	case model.TracePending, model.TraceRunning, model.TraceCompleted, model.TraceError:
		report.Status = status
	}
}

package model

import (
	"encoding/json"
	"slices"
)

// The most tags and metadata keys that a span or a trace shows. The rest stay in the raw attributes.
const (
	MaxTags         = 256
	MaxMetadataKeys = 256
)

// measure sets the trace's counts, times and models.
func (f *folder) measure() {
	t := f.trace
	var firstToken Time
	var listed map[string]bool
	for i := range f.spans {
		span := &f.spans[i]
		t.StartedAt = earlier(t.StartedAt, span.StartedAt)
		t.LastActivity = max(t.LastActivity, span.StartedAt, span.EndedAt)
		if i == f.envelope {
			continue
		}
		t.SpanCount++
		if span.Status == SpanError {
			t.ErrorCount++
		}
		firstToken = earlier(firstToken, span.FirstTokenAt)
		// A call that was refused used no model, and has only the alias that was asked for.
		if span.Counted && span.Model != "" && (span.Status != SpanError || span.Usage.Total.Value > 0) {
			t.Models, listed = appendDistinct(t.Models, listed, span.Model)
		}
	}
	if f.envelope != none && f.spans[f.envelope].StartedAt != 0 {
		t.StartedAt = f.spans[f.envelope].StartedAt
	}
	t.FirstTokenMS = Millis(t.StartedAt, firstToken)
}

// appendDistinct adds an item that is new. It searches a short list, and indexes a long one in seen.
func appendDistinct(list []string, seen map[string]bool, item string) ([]string, map[string]bool) {
	const short = 16
	if seen[item] || slices.Contains(list[:min(len(list), short)], item) {
		return list, seen
	}
	if len(list) >= short {
		if seen == nil {
			seen = map[string]bool{}
		}
		seen[item] = true
	}
	return append(list, item), seen
}

func earlier(a, b Time) Time {
	if a == 0 || (b != 0 && b < a) {
		return b
	}
	return a
}

func (f *folder) decideStatus() {
	t := f.trace
	t.Status = TraceRunning
	if t.SpanCount == 0 {
		t.Status = TracePending
	}
	if f.root == none {
		return
	}
	if !f.rooted {
		f.decideRootless()
		return
	}
	root := &f.spans[f.root]
	if root.Status == SpanError {
		t.Status, t.Error = TraceError, root.Error
	} else if f.reports[f.root].Ended {
		t.Status = TraceCompleted
	}
	if !f.reports[f.root].Ended {
		return
	}
	if t.EndedAt = root.EndedAt; f.root != f.envelope || t.EndedAt == 0 {
		for i := range f.spans {
			t.EndedAt = max(t.EndedAt, f.spans[i].EndedAt)
		}
	}
	t.DurationMS = Millis(t.StartedAt, t.EndedAt)
}

// decideRootless lets the top-level spans decide. A failed call that a later
// span of the same name repeated with success was a retry, not the outcome.
func (f *folder) decideRootless() {
	t := f.trace
	t.RootlessStatus = TraceCompleted
	var retried map[string]Time
	for i := range slices.Backward(f.spans) {
		span := &f.spans[i]
		switch {
		case !f.isTopLevel(i):
		case span.Status == SpanError && (span.EndedAt == 0 || retried[span.Name] < span.EndedAt):
			t.RootlessStatus, t.Error = TraceError, span.Error
			return
		case span.Status == SpanOK && span.Counted && t.ErrorCount > 0:
			if retried == nil {
				retried = map[string]Time{}
			}
			retried[span.Name] = max(retried[span.Name], span.StartedAt)
		}
	}
}

// describe sets each field from the patch, else the root, else the earliest span that has it.
func (f *folder) describe(patch *tracePatch) {
	t := f.trace
	stated := patch.Trace.Status
	f.takeFields(&patch.Trace, true)
	t.Metadata = addMetadata(t.Metadata, patch.span.Metadata)
	if f.root != none {
		fill(&stated, f.reports[f.root].Trace.Status)
		f.takeFields(&f.reports[f.root].Trace, !patch.Trace.ReplacesTags)
		t.Metadata = addMetadata(t.Metadata, f.spans[f.root].Metadata)
	}
	for i := range f.reports {
		f.takeFields(&f.reports[i].Trace, !patch.Trace.ReplacesTags)
	}
	if f.root != none {
		fill(&t.Name, f.spans[f.root].Name)
	}
	if stated != "" {
		t.Status, t.RootlessStatus = stated, ""
		if stated != TraceError {
			t.Error = ""
		}
	}
}

func (f *folder) takeFields(report *TraceReport, withTags bool) {
	t := f.trace
	fill(&t.Name, report.Name)
	fill(&t.SessionID, report.SessionID)
	fill(&t.UserID, report.UserID)
	fill(&t.Environment, report.Environment)
	fill(&t.Release, report.Release)
	fill(&t.Service, report.Service)
	t.Metadata = addMetadata(t.Metadata, report.Metadata)
	for _, tag := range report.Tags {
		if withTags && len(t.Tags) < MaxTags && !slices.Contains(t.Tags, tag) {
			t.Tags = append(t.Tags, tag)
		}
	}
}

// addMetadata adds the keys that m lacks.
func addMetadata(m, more Metadata) Metadata {
	if m == nil {
		return slices.Clone(more)
	}
	for _, entry := range more {
		if i, found := m.find(entry.Key); !found && len(m) < MaxMetadataKeys {
			m = slices.Insert(m, i, entry)
		}
	}
	return m
}

// chooseContent takes the input and output that were stated for the trace, else
// the root's, else the first model call's input and the last one's output.
func (f *folder) chooseContent(patch *tracePatch) {
	t := f.trace
	f.takeContent(patch.Trace.TraceContent)
	f.takeContent(TraceContent{patch.span.Input, patch.span.Output, patch.span.Expected})
	if f.root != none {
		f.takeContent(f.reports[f.root].Trace.TraceContent)
	}
	for i := range f.reports {
		f.takeContent(f.reports[i].Trace.TraceContent)
	}
	// A stand-in that is a model call is only the first of several.
	if f.root != none && (f.rooted || f.spans[f.root].Kind == KindAgent || f.spans[f.root].Kind == KindChain) {
		root := &f.spans[f.root]
		f.takeContent(TraceContent{root.Input, root.Output, root.Expected})
	}
	var answer *Span
	for i := range f.spans {
		if span := &f.spans[i]; span.Kind == KindLLM {
			f.takeContent(TraceContent{Input: span.Input})
			if span.Output != nil && (answer == nil || span.EndedAt >= answer.EndedAt) {
				answer = span
			}
		}
	}
	if answer != nil {
		f.takeContent(TraceContent{Output: answer.Output})
	}
	if f.root != none && !f.rooted {
		root := &f.spans[f.root]
		f.takeContent(TraceContent{root.Input, root.Output, root.Expected})
	}
	t.Input, t.Output = f.lastMessage(t.Input, "user"), f.lastMessage(t.Output, "assistant")
}

func (f *folder) takeContent(content TraceContent) {
	t := f.trace
	if t.Input == nil {
		t.Input = content.Input
	}
	if t.Output == nil {
		t.Output = content.Output
	}
	if t.Expected == nil {
		t.Expected = content.Expected
	}
}

// lastMessage cuts messages down to the last one with this role, and leaves other data as it is.
func (f *folder) lastMessage(value json.RawMessage, role string) json.RawMessage {
	messages := f.reader.Messages(value)
	for i := range slices.Backward(messages) {
		if messages[i].Role == role {
			return MessagesJSON(messages[i : i+1])
		}
	}
	return value
}

// DocumentsJSON returns documents in the form that DocumentsOf reads. Their metadata must be valid JSON.
func DocumentsJSON(documents []Document) json.RawMessage {
	return encodeJSON(map[string][]Document{"documents": documents})
}

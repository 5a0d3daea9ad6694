package codec

import (
	"slices"

	"github.com/llmtrace/llmtrace/internal/model"
)

// Extent says how much of a summary to read.
type Extent int

// The extents, in the order of their parts in a summary.
const (
	// TraceOnly leaves the spans out.
	TraceOnly Extent = iota
	// CountedSpans adds the spans that statistics need.
	CountedSpans
	// AllSpans is a trace at model.Outline.
	AllSpans
)

// AppendSummary appends the light fields of a trace and its spans, apart from
// its key and project. Their strings go into table.
func AppendSummary(out []byte, table *Table, trace *model.Trace) []byte {
	c := coder{writing: true, out: out, table: table}
	c.trace(trace)
	total, calls := uint64(len(trace.Spans)), uint64(0)
	for i := range trace.Spans {
		if trace.Spans[i].Counted {
			calls++
		}
	}
	c.unsigned(&total)
	c.unsigned(&calls)
	for _, counted := range [...]bool{true, false} {
		for i := range trace.Spans {
			if span, position := &trace.Spans[i], uint64(i); span.Counted == counted {
				c.unsigned(&position)
				c.span(span, trace)
			}
		}
	}
	return c.out
}

// SummaryReader reads summaries.
type SummaryReader struct {
	Table  Table
	Extent Extent
	// SkipIDs leaves OTLP trace and span ids empty, for scans that do not look at them.
	SkipIDs bool
}

// Read overwrites trace, reusing the room of its lists.
func (r *SummaryReader) Read(data []byte, key model.TraceKey, trace *model.Trace) error {
	c := coder{in: NewReader(data), table: &r.Table, skipIDs: r.SkipIDs}
	*trace = model.Trace{
		Key: key, Tags: trace.Tags, Metadata: trace.Metadata, Models: trace.Models, Feedback: trace.Feedback, Spans: trace.Spans[:0],
	}
	c.trace(trace)
	if r.Extent >= CountedSpans {
		c.readSpans(trace, r.Extent == AllSpans)
	}
	return c.in.Err
}

// readSpans reads the counted spans, which come first, and if all is set the others too.
func (c *coder) readSpans(trace *model.Trace, all bool) {
	total, calls := c.in.Count(), c.in.Count()
	if !all {
		total = calls
	}
	trace.Spans = slices.Grow(trace.Spans, total)[:total]
	for i := range total {
		position := c.in.Uint()
		if !all {
			position = uint64(i)
		}
		if position >= uint64(total) {
			c.in.Fail()
			return
		}
		span := &trace.Spans[position]
		*span = model.Span{}
		span.Counted = i < calls
		c.span(span, trace)
	}
}

// MarshalSummary returns a trace at model.Outline, without its project, as bytes that stand alone.
func MarshalSummary(trace *model.Trace) []byte {
	var table Table
	body := AppendSummary(nil, &table, trace)
	return append(table.Flush(slices.Clone(trace.Key[:])), body...)
}

// UnmarshalSummary reads what MarshalSummary wrote.
func UnmarshalSummary(data []byte) (*model.Trace, error) {
	trace := &model.Trace{}
	return trace, (&SummaryReader{Extent: AllSpans}).Unmarshal(data, trace)
}

// Unmarshal is Read for what MarshalSummary wrote. It leaves r's table alone.
func (r *SummaryReader) Unmarshal(data []byte, trace *model.Trace) error {
	in, own := NewReader(data), SummaryReader{Extent: r.Extent, SkipIDs: r.SkipIDs}
	key := model.TraceKey(in.Take(len(trace.Key)))
	if own.Table.Load(&in); in.Err != nil {
		return in.Err
	}
	return own.Read(in.Take(in.Len()), key, trace)
}

func (c *coder) trace(t *model.Trace) {
	plainID := c.writing && t.ID == t.Key.String()
	hasFeedback := c.writing && len(t.Scores)+len(t.Events)+len(t.Annotations) > 0
	c.flags(&plainID, &t.Incomplete, &hasFeedback)
	if !plainID {
		text(c, &t.ID)
	} else if !c.writing && !c.skipIDs {
		t.ID = t.Key.String()
	}
	c.id(&t.RootID)
	text(c, &t.Name)
	text(c, &t.Status)
	text(c, &t.RootlessStatus)
	text(c, &t.Error)
	text(c, &t.SessionID)
	text(c, &t.UserID)
	text(c, &t.Environment)
	text(c, &t.Release)
	text(c, &t.Service)
	offset(c, &t.Version, 0)
	c.instant(&t.UpdatedAt, t.Version.Time())
	c.instant(&t.InsertedAt, t.UpdatedAt)
	c.instant(&t.StartedAt, t.InsertedAt)
	c.instant(&t.EndedAt, t.StartedAt)
	c.instant(&t.LastActivity, t.EndedAt)
	c.measure(&t.DurationMS, model.Millis(t.StartedAt, t.EndedAt))
	c.measure(&t.FirstTokenMS, model.Opt[float64]{})
	c.texts(&t.Tags)
	c.texts(&t.Models)
	c.metadata(&t.Metadata)
	offset(c, &t.SpanCount, 0)
	offset(c, &t.ErrorCount, 0)
	offset(c, &t.LLMCalls, 0)
	c.usage(&t.Usage)
	c.cost(&t.Cost)
	if hasFeedback {
		c.feedback(&t.Feedback, t.InsertedAt)
	} else if !c.writing {
		t.Feedback = model.Feedback{}
	}
}

func (c *coder) span(s *model.Span, t *model.Trace) {
	isRoot, underRoot := c.writing && s.ID == t.RootID, c.writing && s.ParentID == t.RootID
	isCall := c.writing && (s.Model != "" || s.Provider != "" || s.Usage != model.Usage{} || s.Cost != model.Cost{} || s.FirstTokenAt != 0)
	hasNotes := c.writing && (s.Alias != "" || s.Error != "" || s.DuplicateOf != "" || s.Retries != 0 || len(s.Warnings)+len(s.Metadata) > 0)
	c.flags(&isRoot, &underRoot, &isCall, &hasNotes)
	c.idOrRoot(&s.ID, isRoot, t)
	c.idOrRoot(&s.ParentID, underRoot, t)
	text(c, &s.Name)
	text(c, &s.Kind)
	text(c, &s.Status)
	text(c, &s.ToolName)
	offset(c, &s.Version, t.Version)
	c.instant(&s.StartedAt, t.StartedAt)
	c.instant(&s.EndedAt, s.StartedAt)
	c.measure(&s.DurationMS, model.Millis(s.StartedAt, s.EndedAt))
	if isCall {
		text(c, &s.Model)
		text(c, &s.Provider)
		c.instant(&s.FirstTokenAt, s.StartedAt)
		c.usage(&s.Usage)
		c.cost(&s.Cost)
	}
	if hasNotes {
		c.id(&s.Alias)
		text(c, &s.Error)
		c.id(&s.DuplicateOf)
		offset(c, &s.Retries, 0)
		c.texts(&s.Warnings)
		c.metadata(&s.Metadata)
	}
}

func (c *coder) idOrRoot(id *string, isRoot bool, t *model.Trace) {
	if !isRoot {
		c.id(id)
	} else if !c.writing {
		*id = t.RootID
	}
}

func (c *coder) usage(u *model.Usage) {
	c.flags(&u.Prompt.Known, &u.Completion.Known, &u.Total.Known, &u.CacheRead.Known, &u.CacheWrite.Known, &u.Reasoning.Known)
	amount(c, &u.Prompt)
	amount(c, &u.Completion)
	amount(c, &u.Total)
	amount(c, &u.CacheRead)
	amount(c, &u.CacheWrite)
	amount(c, &u.Reasoning)
}

func (c *coder) cost(k *model.Cost) {
	c.flags(&k.Total.Known, &k.Input.Known, &k.Output.Known, &k.CacheRead.Known, &k.CacheWrite.Known, &k.UnpricedCalls.Known)
	amount(c, &k.Total)
	amount(c, &k.Input)
	amount(c, &k.Output)
	amount(c, &k.CacheRead)
	amount(c, &k.CacheWrite)
	amount(c, &k.UnpricedCalls)
	text(c, &k.Source)
	text(c, &k.Price)
}

func (c *coder) feedback(f *model.Feedback, base model.Time) {
	for i := range list(c, &f.Scores) {
		score := &f.Scores[i]
		c.note(&score.Note, base)
		text(c, &score.Name)
		c.measure(&score.Value, model.Opt[float64]{})
		c.flags(&score.Passed.Known, &score.Passed.Value)
		text(c, &score.Label)
		text(c, &score.Explanation)
		text(c, &score.Source)
		text(c, &score.Evaluator)
		text(c, &score.Status)
		c.metadata(&score.Metadata)
	}
	for i := range list(c, &f.Events) {
		event := &f.Events[i]
		c.note(&event.Note, base)
		text(c, &event.Type)
		dictionary(c, &event.Metrics, (*coder).float)
		dictionary(c, &event.Details, text[string])
	}
	for i := range list(c, &f.Annotations) {
		annotation := &f.Annotations[i]
		c.note(&annotation.Note, base)
		c.flags(&annotation.ThumbsUp.Known, &annotation.ThumbsUp.Value)
		text(c, &annotation.Comment)
		text(c, &annotation.Expected)
		text(c, &annotation.Author)
		c.metadata(&annotation.Scores)
		c.metadata(&annotation.Metadata)
	}
}

func (c *coder) note(n *model.Note, base model.Time) {
	text(c, &n.ID)
	text(c, &n.SpanID)
	c.instant(&n.CreatedAt, base)
	c.instant(&n.UpdatedAt, n.CreatedAt)
}

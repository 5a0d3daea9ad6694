package braintrust

import (
	"context"
	"errors"

	"github.com/llmtrace/llmtrace/internal/access"
	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/store"
)

// keepPlaces gives each row that is replaced by its id alone the place that it has in a
// trace. Otherwise it would start a trace of its own, and the old row would stay.
func (wr writer) keepPlaces(ctx context.Context, ref string, events []*event) error {
	// A receiver that stands alone has no traces to look in.
	traces, hasStore := wr.Directory.(store.Reader)
	ref, allowed := access.FromContext(ctx).Destination(ref)
	if !hasStore || !allowed {
		return nil
	}
	project, err := wr.Directory.Project(ctx, ref)
	if err != nil {
		return unlessMissing(err)
	}
	placed := map[string]*event{}
	for _, e := range events {
		switch earlier := placed[e.ID]; {
		case !e.replaces() || e.fields.Get("id").Str == "":
		case e.RootSpanID != "" || e.ParentRow != "" || e.parent() != "":
			placed[e.ID] = e
		case earlier != nil:
			e.RootSpanID, e.SpanID, e.SpanParents, e.ParentRow = earlier.RootSpanID, earlier.SpanID, earlier.SpanParents, earlier.ParentRow
		default:
			if err := unlessMissing(e.takeStoredPlace(ctx, traces, project.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *event) takeStoredPlace(ctx context.Context, traces store.Reader, project string) (err error) {
	target := e.target()
	key := model.KeyOf(target.TraceID)
	if target.Alias != "" {
		if key, err = traces.TraceOfAlias(ctx, project, e.ID); err != nil || key == model.KeyOf(e.ID) {
			return err
		}
	}
	trace, err := traces.Trace(ctx, project, key, model.Outline, 0)
	if err != nil {
		return err
	}
	e.RootSpanID = trace.ID
	for i := range trace.Spans {
		if span := &trace.Spans[i]; span.Alias == e.ID || span.ID == target.SpanID {
			e.SpanID, e.SpanParents = span.ID, []string{span.ParentID}
		}
	}
	return nil
}

func unlessMissing(err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}

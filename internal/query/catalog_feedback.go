package query

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/llmtrace/llmtrace/internal/model"
)

type emit = func(key string, value Value)

var feedbackFields = []*Field{
	keyed(ofScores("scores", TypeNumber, "Score values, by score name.", func(s *model.Score, put emit) { put(s.Name, optNumber(s.Value)) })),
	keyed(ofScores("score_labels", TypeString, "Score labels, by score name.", func(s *model.Score, put emit) { put(s.Name, optString(s.Label)) })),
	keyed(ofScores("score_passed", TypeBool, "Whether a score passed, by score name.", func(s *model.Score, put emit) { put(s.Name, optBool(s.Passed)) })),
	ofScores("score_names", TypeString, "The names of its scores.", func(s *model.Score, put emit) { put("", optString(s.Name)) }),
	keyed(ofScores("evaluations", TypeJSON, "Scores by evaluator, or by name without one, followed by .status, .value, .label, .passed or .metadata.key.", evaluationParts)),

	ofEvents("event_types", TypeString, "The types of its events.", func(e *model.Event, put emit) { put("", optString(e.Type)) }),
	keyed(ofEvents("event_metrics", TypeNumber, "Event metrics, by type.metric.", func(e *model.Event, put emit) {
		for _, name := range slices.Sorted(maps.Keys(e.Metrics)) {
			put(e.Type+"."+name, Number(e.Metrics[name]))
		}
	})),
	guarded(seeInput, keyed(ofEvents("event_details", TypeString, "Event details, by type.detail.", func(e *model.Event, put emit) {
		for _, name := range slices.Sorted(maps.Keys(e.Details)) {
			put(e.Type+"."+name, String(e.Details[name]))
		}
	}))),

	whole("annotation_count", "How many annotations it has.", func(r Row) model.Opt[int64] { return model.Some(int64(len(r.Trace.Annotations))) }),
	ofAnnotations("annotation_ids", TypeString, "The ids of its annotations.", func(a *model.Annotation, put emit) { put("", optString(a.ID)) }),
	ofAnnotations("thumbs_up", TypeBool, "The thumbs of its annotations.", func(a *model.Annotation, put emit) { put("", optBool(a.ThumbsUp)) }),
	guarded(seeOutput, ofAnnotations("comments", TypeString, "The comments of its annotations.", func(a *model.Annotation, put emit) { put("", optString(a.Comment)) })),
	guarded(seeOutput, keyed(ofAnnotations("annotation_scores", TypeJSON, "The scores in its annotations, by name.", func(a *model.Annotation, put emit) {
		flattenAll(a.Scores, func(key string, value Value) bool { put(key, value); return true })
	}))),
}

// Finished is the status, in filters, of a score that has no other.
const Finished = "finished"

func evaluationParts(s *model.Score, put emit) {
	prefix := cmp.Or(s.Evaluator, s.Name) + "."
	put(prefix+"status", String(cmp.Or(s.Status, Finished)))
	put(prefix+"label", optString(s.Label))
	if s.Value.Known {
		put(prefix+"value", String(strconv.FormatFloat(s.Value.Value, 'g', -1, 64)))
	}
	if s.Passed.Known {
		put(prefix+"passed", String(strconv.FormatBool(s.Passed.Value)))
	}
	flattenAll(s.Metadata, func(key string, value Value) bool { put(prefix+"metadata."+key, value); return true })
}

func ofScores(name string, kind Type, doc string, get func(*model.Score, emit)) *Field {
	return ofItems(name, kind, doc, func(t *model.Trace) []model.Score { return t.Scores }, get)
}

func ofEvents(name string, kind Type, doc string, get func(*model.Event, emit)) *Field {
	return ofItems(name, kind, doc, func(t *model.Trace) []model.Event { return t.Events }, get)
}

func ofAnnotations(name string, kind Type, doc string, get func(*model.Annotation, emit)) *Field {
	return ofItems(name, kind, doc, func(t *model.Trace) []model.Annotation { return t.Annotations }, get)
}

func ofItems[T model.Item](name string, kind Type, doc string, list func(*model.Trace) []T, get func(*T, emit)) *Field {
	return &Field{Name: name, Type: kind, Doc: doc, Repeated: true, All: func(row Row, yield func(string, Value) bool) {
		items := list(row.Trace)
		if len(items) == 0 {
			return
		}
		more := true
		for i := 0; more && i < len(items); i++ {
			get(&items[i], func(key string, value Value) { more = more && (value.IsNull() || yield(key, value)) })
		}
	}}
}

package model

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"go.opentelemetry.io/collector/pdata/plog"
)

// Feedback is what was said about a trace or its spans. Each list is ordered
// by time and then by id.
type Feedback struct {
	Scores      []Score      `json:"scores,omitempty"`
	Events      []Event      `json:"events,omitempty"`
	Annotations []Annotation `json:"annotations,omitempty"`
}

// Note holds what every kind of feedback has.
type Note struct {
	// ID is unique among the trace's feedback of one kind. A later write replaces the item.
	ID string `json:"id"`
	// SpanID is empty for feedback on the whole trace.
	SpanID string `json:"span_id,omitempty"`
	// CreatedAt defaults to when the item was first stored, and UpdatedAt is
	// when it last was. Writers leave the clock out, so that a retry is identical.
	CreatedAt Time `json:"created_at,omitzero"`
	UpdatedAt Time `json:"updated_at,omitzero"`
}

// Score is the result of an evaluation.
type Score struct {
	Note
	Name        string       `json:"name"`
	Value       Opt[float64] `json:"value,omitzero"`
	Label       string       `json:"label,omitempty"`
	Passed      Opt[bool]    `json:"passed,omitzero"`
	Explanation string       `json:"explanation,omitempty"`
	// Source says who judged, such as "human", "llm", "code" or "feedback".
	Source string `json:"source,omitempty"`
	// Evaluator identifies the evaluator where that is more than Name.
	Evaluator string `json:"evaluator,omitempty"`
	// Status is empty for a finished evaluation, else such as "error" or "skipped".
	Status   string   `json:"status,omitempty"`
	Metadata Metadata `json:"metadata,omitempty"`
}

// Event is something that a user did, such as a vote or a purchase.
type Event struct {
	Note
	Type    string             `json:"type"`
	Metrics map[string]float64 `json:"metrics,omitempty"`
	Details map[string]string  `json:"details,omitempty"`
}

// Annotation is a reviewer's remark.
type Annotation struct {
	Note
	ThumbsUp Opt[bool] `json:"thumbs_up,omitzero"`
	Comment  string    `json:"comment,omitempty"`
	Expected string    `json:"expected_output,omitempty"`
	Author   string    `json:"author,omitempty"`
	Scores   Metadata  `json:"scores,omitempty"`
	Metadata Metadata  `json:"metadata,omitempty"`
}

// Item is any kind of feedback.
type Item interface {
	Score | Event | Annotation
}

// The attributes of a feedback record. The item's own fields follow
// feedbackPrefix one by one, so that a processor that masks text in one of
// them cannot break the others.
const (
	feedbackPrefix  = "llmtrace.feedback."
	feedbackID      = feedbackPrefix + "id"
	feedbackCreated = feedbackPrefix + "created_at"
	feedbackRemoved = "llmtrace.removed"
)

// feedbackObjects names the fields that are objects, which travel as JSON text.
var feedbackObjects = []string{"metadata", "scores", "metrics", "details"}

func eventNameOf[T Item]() string {
	switch any((*T)(nil)).(type) {
	case *Score:
		return EventScore
	case *Event:
		return EventEvent
	}
	return EventAnnotation
}

// PutFeedback makes log a record that adds or replaces item. Use Target to address it.
func PutFeedback[T Item](log plog.LogRecord, item T) error {
	data, err := json.Marshal(item)
	if err != nil {
		return fmt.Errorf("encode feedback: %w", err)
	}
	log.SetEventName(eventNameOf[T]())
	putFields(log.Attributes(), feedbackPrefix, data)
	if stringAttr(log.Attributes(), feedbackID) == "" {
		return errors.New("feedback needs an id")
	}
	return nil
}

// PutRemoval makes log a record that removes the item of kind T with this id.
func PutRemoval[T Item](log plog.LogRecord, id string) {
	log.SetEventName(eventNameOf[T]())
	log.Attributes().PutStr(feedbackID, id)
	log.Attributes().PutBool(feedbackRemoved, true)
}

// DateFeedback returns a trace's stored records with the time of its commit
// written into each record that starts an item of feedback and states no time.
// Items then keep their times and order in another store.
func DateFeedback(records []Record) []Record {
	records = slices.Clone(records)
	exists := map[itemKey]bool{}
	for i := range records {
		record := &records[i]
		if !record.isEdit() || record.Log.EventName() == EventPatch {
			continue
		}
		attributes := record.Attributes()
		item, removed := itemKey{record.Log.EventName(), stringAttr(attributes, feedbackID)}, boolAttr(attributes, feedbackRemoved)
		if _, dated := attributes.Get(feedbackCreated); !dated && !removed && !exists[item] {
			log := plog.NewLogRecord()
			record.Log.CopyTo(log)
			log.Attributes().PutStr(feedbackCreated, record.Version.Time().String())
			record.Log = log
		}
		exists[item] = !removed
	}
	return records
}

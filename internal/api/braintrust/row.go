package braintrust

import (
	"cmp"
	"encoding/json"
	"maps"
	"strconv"
	"time"

	"github.com/tidwall/gjson"

	"github.com/llmtrace/llmtrace/internal/api/wire"
	"github.com/llmtrace/llmtrace/internal/model"
)

// rowMaker turns the spans of one trace into rows.
type rowMaker struct {
	projectID string
	trace     *model.Trace
	root      *model.Span
	feedback  map[string]*model.Feedback
}

// rowsOf returns a trace's rows, with its envelope as the root if it has one.
func rowsOf(projectID string, trace *model.Trace) []wire.Object {
	maker := rowMaker{projectID, trace, wire.Root(trace), wire.FeedbackBySpan(trace)}
	rows := make([]wire.Object, 0, len(trace.Spans)+1)
	if trace.Envelope != nil {
		rows = append(rows, maker.row(trace.Envelope))
	}
	for i := range trace.Spans {
		rows = append(rows, maker.row(&trace.Spans[i]))
	}
	return rows
}

func (m *rowMaker) row(span *model.Span) wire.Object {
	sent := wire.Sent(span)
	row := wire.ObjectOf(sent.JSON(attrOther))
	// A merge that made its own row left no mark but its scope.
	if sent[attrRow].Bool() || (len(sent) > 0 && gjson.GetBytes(span.Scope, "name").Str == scope) {
		addSentFields(row, span, sent)
	} else {
		m.addMappedFields(row, span, sent)
	}
	m.addFeedback(row, span)
	if _, err := time.Parse(time.RFC3339, row.Get("created").Str); err != nil {
		// Text that is no time at all, as masking may leave, is passed over.
		created, _ := wire.ParseTime(row.Get("created").Str)
		row["created"] = wire.JSON(cmp.Or(created, span.StartedAt, m.trace.InsertedAt))
	}
	row["id"] = wire.JSON(wire.RowID(m.trace, span))
	row["span_id"] = wire.JSON(span.ID)
	row["root_span_id"] = wire.JSON(m.trace.ID)
	row["is_root"] = wire.JSON(!row.Get("span_parents").Get("0").Exists())
	// Clients page by the lowest id they saw, which skips nothing only if a trace has one id.
	row["_xact_id"] = wire.JSON(strconv.FormatUint(uint64(m.trace.Version), 10))
	row["org_id"] = wire.JSON(orgID)
	row["project_id"] = wire.JSON(m.projectID)
	row["log_id"] = wire.JSON("g")
	return row
}

func addSentFields(row wire.Object, span *model.Span, sent wire.Attributes) {
	for field, attribute := range attributeOf {
		if value := sent.JSON(attribute); value != nil {
			row[field] = value
		}
	}
	if wire.IsNull(row["span_parents"]) && span.ParentID != "" {
		row["span_parents"] = wire.JSON([]string{span.ParentID})
	}
}

func (m *rowMaker) addMappedFields(row wire.Object, span *model.Span, sent wire.Attributes) {
	content, metadata := span.SpanContent, wire.ObjectOf(span.Parameters)
	maps.Copy(metadata, wire.MetadataOf(span.Metadata))
	if span == m.root {
		content = wire.RootContent(m.trace, span)
		m.addTraceFields(row, metadata)
	} else if parent := m.parentOf(span); parent != "" {
		row["span_parents"] = wire.JSON([]string{parent})
	}
	row["input"], row["output"], row["expected"] = chatOrData(content.Input), chatOrData(content.Output), content.Expected
	addModel(metadata, span)
	row["metadata"] = wire.JSON(metadata)
	if span.Status == model.SpanError {
		row["error"] = wire.JSON(cmp.Or(span.Error, "error"))
	}
	// Merges may have added to a span that came some other way.
	for field, mapped := range map[string]wire.Object{"metrics": metricsOf(span), "span_attributes": spanAttributesOf(span)} {
		merged := wire.ObjectOf(sent.JSON(attributeOf[field]))
		maps.Copy(merged, mapped)
		row[field] = wire.JSON(merged)
	}
	for _, field := range []string{"context", "origin", "audit_data", "tags"} {
		if value := sent.JSON(attributeOf[field]); value != nil && row[field] == nil {
			row[field] = value
		}
	}
}

func (m *rowMaker) parentOf(span *model.Span) string {
	if span.ParentID == "" && m.trace.Envelope != nil {
		return m.trace.Envelope.ID
	}
	return span.ParentID
}

func (m *rowMaker) addTraceFields(row, metadata wire.Object) {
	maps.Copy(metadata, wire.MetadataOf(m.trace.Metadata))
	wire.Set(metadata, "session_id", m.trace.SessionID)
	wire.Set(metadata, "user_id", m.trace.UserID)
	if len(m.trace.Tags) > 0 {
		row["tags"] = wire.JSON(m.trace.Tags)
	}
}

func addModel(metadata wire.Object, span *model.Span) {
	if metadata.Get("model").Type != gjson.String {
		delete(metadata, "model")
	}
	wire.Set(metadata, "model", span.Model)
	wire.Set(metadata, "provider", span.Provider)
}

// chatOrData returns messages as a bare array, which is how Braintrust holds a chat.
func chatOrData(value json.RawMessage) json.RawMessage {
	if messages := wire.ChatMessages(value); len(messages) > 0 && len(wire.ObjectOf(value)) == 1 {
		return wire.JSON(messages)
	}
	return value
}

type comment struct {
	ID      string            `json:"id"`
	Created model.Time        `json:"created"`
	Comment map[string]string `json:"comment"`
}

type classification struct {
	ID    string `json:"id"`
	Label string `json:"label"`
}

// addFeedback adds comments and scores. A number that no Braintrust score can
// be becomes a metric, and a label becomes a classification.
func (m *rowMaker) addFeedback(row wire.Object, span *model.Span) {
	feedback := m.feedback[span.ID]
	scores, metrics, labels := wire.Object{}, wire.Object{}, wire.Object{}
	for _, score := range feedback.Scores {
		switch value := wire.ScoreValue(&score); {
		case value.Known && isScore(value.Value):
			scores[score.Name] = wire.JSON(value)
		case value.Known:
			metrics["score."+score.Name] = wire.JSON(value)
		}
		if score.Label != "" {
			labels[score.Name] = wire.JSON([]classification{{score.Label, score.Label}})
		}
	}
	extend(row, "scores", scores)
	extend(row, "metrics", metrics)
	extend(row, "classifications", labels)
	var comments []comment
	for _, annotation := range feedback.Annotations {
		if annotation.Comment != "" {
			comments = append(comments, comment{annotation.ID, annotation.CreatedAt, map[string]string{"text": annotation.Comment}})
		}
	}
	if comments != nil {
		row["comments"] = wire.JSON(comments)
	}
}

func extend(row wire.Object, field string, more wire.Object) {
	if len(more) > 0 {
		object := wire.ObjectOf(row[field])
		maps.Copy(object, more)
		row[field] = wire.JSON(object)
	}
}

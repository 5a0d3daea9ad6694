package storetest

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/llmtrace/llmtrace/internal/model"
)

// Attributes are those of a record, in the form that pcommon.Value.FromRaw takes.
type Attributes = map[string]any

func newOrigin() *model.Origin {
	origin := &model.Origin{Resource: pcommon.NewResource(), Scope: pcommon.NewInstrumentationScope()}
	origin.Resource.Attributes().PutStr("service.name", "shop")
	origin.Scope.SetName("storetest")
	return origin
}

// put sets attributes in the order of their keys, so that equal records are built alike.
func put(target pcommon.Map, attributes Attributes) {
	for _, key := range slices.Sorted(maps.Keys(attributes)) {
		if err := target.PutEmpty(key).FromRaw(attributes[key]); err != nil {
			panic(fmt.Sprintf("attribute %s: %v", key, err))
		}
	}
}

// Span returns a span named as its id, which began a minute before Epoch and took a second.
func Span(traceID, spanID, parentID string, attributes Attributes) model.Record {
	record := model.Record{Origin: newOrigin(), Span: ptrace.NewSpan()}
	model.Target{TraceID: traceID, SpanID: spanID}.Identify(record.Span, parentID)
	record.Span.SetName(spanID)
	put(record.Span.Attributes(), attributes)
	return timed(record, Epoch.Add(-time.Minute), time.Second)
}

// Call returns a model call that used some prompt tokens and one completion token.
func Call(traceID, spanID, parentID string, promptTokens int) model.Record {
	return Span(traceID, spanID, parentID, Attributes{
		"gen_ai.operation.name": "chat", "gen_ai.request.model": "small", "gen_ai.response.id": traceID + spanID,
		"gen_ai.usage.input_tokens": promptTokens, "gen_ai.usage.output_tokens": 1,
	})
}

func timed(record model.Record, start time.Time, length time.Duration) model.Record {
	record.Span.SetStartTimestamp(pcommon.NewTimestampFromTime(start))
	record.Span.SetEndTimestamp(pcommon.NewTimestampFromTime(start.Add(length)))
	return record
}

func named(name string, record model.Record) model.Record {
	record.Span.SetName(name)
	return record
}

func logTo(target model.Target) model.Record {
	record := model.Record{Origin: newOrigin(), IsLog: true, Log: plog.NewLogRecord()}
	target.Address(record.Log)
	return record
}

// Patch returns a record that sets attributes on its target.
func Patch(target model.Target, attributes Attributes) model.Record {
	record := logTo(target)
	record.Log.SetEventName(model.EventPatch)
	put(record.Log.Attributes(), attributes)
	return record
}

func feedback[T model.Item](target model.Target, item T) model.Record {
	record := logTo(target)
	if err := model.PutFeedback(record.Log, item); err != nil {
		panic(err)
	}
	return record
}

// note dates feedback itself, so that its order does not depend on when it is stored.
func note(id string) model.Note { return model.Note{ID: id, CreatedAt: model.TimeOf(Epoch)} }

func score(target model.Target, id string, value float64) model.Record {
	return feedback(target, model.Score{Note: note(id), Name: id, Value: model.Some(value)})
}

// ChildOfAlias returns a span, with its id as its alias, that knows only its parent's alias.
func ChildOfAlias(alias, parentAlias string) model.Record {
	return Span(parentAlias, alias, "", Attributes{model.AttrAlias: alias, model.AttrParentAlias: parentAlias})
}

func digests(records []model.Record) []model.Digest {
	result := make([]model.Digest, len(records))
	for i := range records {
		result[i] = records[i].Digest()
	}
	return result
}

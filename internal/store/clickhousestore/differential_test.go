package clickhousestore_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/query"
	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/store/boltstore"
	"github.com/llmtrace/llmtrace/internal/store/clickhousestore/clickhousetest"
	"github.com/llmtrace/llmtrace/internal/store/storetest"
)

// pair is the embedded store and the one on ClickHouse, on one clock.
type pair [2]store.Store

// agree asks both stores and requires one answer.
func agree[T any](t *testing.T, stores pair, question any, ask func(store.Store) (T, error)) T {
	t.Helper()
	want, err := ask(stores[0])
	require.NoError(t, err, "%+v", question)
	got, err := ask(stores[1])
	require.NoError(t, err, "%+v", question)
	require.Equal(t, want, got, "%+v", question)
	return want
}

func TestBothStoresAnswerAlike(t *testing.T) {
	clock := storetest.NewClock()
	options := storetest.Options(clock)
	clustered := clickhousetest.Open(t, clickhousetest.NewConfig(t), options)
	embedded, err := boltstore.Open(boltstore.Config{Directory: t.TempDir(), SegmentBytes: 256 << 10}, options)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, embedded.Close()) })
	stores, g := pair{embedded, clustered}, storetest.NewGenerator(2026)

	records := g.Traces(150)
	keys := storetest.Keys(records)
	for i, batch := range g.Batches(records, 6) {
		clock.Advance(time.Second)
		agree(t, stores, "append", func(s store.Store) (store.Receipt, error) {
			return s.Append(t.Context(), store.Batch{Project: project, Records: batch})
		})
		clock.Advance(time.Second)
		agree(t, stores, "delete", func(s store.Store) (int, error) { return s.Delete(t.Context(), project, keys[3*i:3*i+3]) })
	}
	agree(t, stores, "changes", func(s store.Store) (lines []any, err error) {
		changes, err := s.Changes(t.Context(), project, store.ChangePosition{}, 1000)
		for _, change := range changes {
			lines = append(lines, change.ChangePosition, change.TraceID, change.Trace == nil)
		}
		return lines, err
	})

	all, err := embedded.Search(t.Context(), project, query.Traces, query.Search{Limit: 1000, Detail: model.Full})
	require.NoError(t, err)
	var traces []*model.Trace
	for _, row := range all.Rows {
		traces = append(traces, row.Trace)
	}
	questions := g.About(traces)
	for round := range 40 {
		if round == 20 {
			clock.Advance(time.Hour)
		}
		askAtRandom(t, stores, questions)
	}
}

func askAtRandom(t *testing.T, stores pair, questions *storetest.Questions) {
	for _, subject := range []query.Subject{query.Traces, query.Spans} {
		search := questions.Search(subject)
		agree(t, stores, search, func(s store.Store) ([]string, error) {
			page, err := s.Search(t.Context(), project, subject, search)
			return storetest.DescribePage(page, search), err
		})
	}
	sessions, stats := questions.Sessions(), questions.Stats()
	agree(t, stores, sessions, func(s store.Store) (query.SessionPage, error) { return s.Sessions(t.Context(), project, sessions) })
	agree(t, stores, stats, func(s store.Store) ([]string, error) {
		groups, err := s.Stats(t.Context(), project, stats)
		return storetest.DescribeGroups(groups), err
	})
}

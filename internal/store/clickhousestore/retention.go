package clickhousestore

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/llmtrace/llmtrace/internal/model"
)

// Removing rows rewrites their parts, so it is done in steps: once a trace is
// overdue by 1/slackShare of its age limit, and down to sizeTarget of the size limit.
const (
	slackShare = 50
	sizeTarget = 0.9
)

// expire applies the retention settings. If exact, it allows no slack.
func (s *Store) expire(ctx context.Context, c *cluster, exact bool) error {
	retention := &s.options.Retention
	expireAfter := func(age time.Duration, p params, scope string) error {
		if age <= 0 {
			return nil
		}
		cutoff := s.options.Clock().Add(-age)
		due := cutoff
		if !exact {
			due = cutoff.Add(-age / slackShare)
		}
		return s.expireBefore(ctx, c, p, scope, model.VersionAt(cutoff), model.VersionAt(due))
	}
	for project, age := range retention.Projects {
		p := params{}
		if err := expireAfter(age, p, "project = "+p.text(project)); err != nil {
			return err
		}
	}
	p := params{}
	if err := expireAfter(retention.MaxAge, p, "project NOT IN "+p.texts(slices.Collect(maps.Keys(retention.Projects)))); err != nil {
		return err
	}
	return s.shrink(ctx, c)
}

// shrink expires the oldest share of the records by which the store is too large.
func (s *Store) shrink(ctx context.Context, c *cluster) error {
	limit := s.options.Retention.MaxBytes
	if limit <= 0 {
		return nil
	}
	size, err := s.size(ctx)
	if err != nil || size <= limit {
		return err
	}
	var cutoff model.Version
	p := params{}
	statement := "SELECT toUInt64(ifNotFinite(quantile(" + p.number(1-sizeTarget*float64(limit)/float64(size)) + ")(last_record), 0)) + 1 FROM " + s.all(tracesTable)
	if err := s.db.each(ctx, p, statement, nil, (*uint64)(&cutoff)); err != nil {
		return err
	}
	return s.expireBefore(ctx, c, params{}, "true", cutoff, cutoff)
}

// expireBefore removes the traces in scope whose latest record is older than cutoff, if any is older than due.
// The summaries go last, so that they call for the rest of an interrupted run.
func (s *Store) expireBefore(ctx context.Context, c *cluster, p params, scope string, cutoff, due model.Version) error {
	var one uint8
	overdue := "SELECT 1 FROM " + s.all(tracesTable) + " WHERE " + scope + " AND last_record < " + p.version(due) + " LIMIT 1"
	if err := s.db.each(ctx, p, overdue, nil, &one); err != nil || one == 0 {
		return err
	}
	before := p.version(cutoff)
	// The few traces that began before the cutoff and went on after it are kept whole.
	old := func(key, traces string) string {
		return scope + " AND since < " + before + " AND (project, " + key + ") NOT IN (SELECT project, key FROM " + traces +
			" WHERE first_entry < " + before + " AND last_record >= " + before + ")"
	}
	if err := s.removeRows(ctx, c, aliasesTable, p, old("trace", s.all(tracesTable))); err != nil {
		return err
	}
	if err := s.removeRows(ctx, c, recordsTable, p, old("key", s.local(tracesTable))); err != nil {
		return err
	}
	return s.removeRows(ctx, c, tracesTable, p, scope+" AND last_record < "+before)
}

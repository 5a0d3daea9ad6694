package clickhousestore

import (
	"context"
	"math"
	"time"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/store"
)

// Watermark implements store.Reader.
func (s *Store) Watermark(ctx context.Context) (model.Version, error) {
	if err := s.enter(); err != nil {
		return 0, err
	}
	defer s.calls.Done()
	return s.awaitPresent(ctx)
}

// awaitPresent waits until every collector's clock has passed the present, and its commits up to then are finished.
func (s *Store) awaitPresent(ctx context.Context) (model.Version, error) {
	const longestPause = beatEvery / 2
	present, _ := s.lease.progress()
	for pause := s.config.MaxClockSkew; ; pause = min(2*pause+time.Millisecond, longestPause) {
		if err := sleep(ctx, pause); err != nil {
			return 0, err
		}
		others, err := s.lease.othersFinished(ctx)
		if err != nil {
			return 0, err
		}
		if _, own := s.lease.progress(); min(own, others) >= present {
			// A racing store of a lower one only costs a later reader a wait.
			s.watermark.Store(uint64(present))
			return present, nil
		}
	}
}

// Changes implements store.Reader.
func (s *Store) Changes(ctx context.Context, project string, after store.ChangePosition, limit int) ([]store.Change, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.calls.Done()
	watermark, err := s.awaitPresent(ctx)
	if err != nil || after.Version > watermark {
		return nil, err
	}
	if err := s.catchUp(ctx, project, nil); err != nil {
		return nil, err
	}
	p := params{}
	statement := "SELECT key, version, gone, " + encodedAt(model.Summary) + " FROM " + s.all(tracesTable) + " FINAL" +
		" PREWHERE project = " + p.text(project) + " AND horizon >= " + p.integer(int64(after.Version.Time())) +
		" WHERE (version, key) > (" + p.version(after.Version) + ", " + p.key(after.Key) + ") AND version <= " + p.version(watermark) +
		" AND last_record > 0 ORDER BY version, key LIMIT " + p.integer(int64(min(max(limit, 0), math.MaxInt32)))
	var changes []store.Change
	var position store.ChangePosition
	var gone bool
	var encoded string
	decoder := s.newDecoder(project, model.Summary)
	err = s.db.each(ctx, p, statement, func() {
		trace := decoder.decode(encoded)
		change := store.Change{ChangePosition: position, TraceID: trace.ID}
		if !gone {
			change.Trace = trace
		}
		changes = append(changes, change)
	}, intoKey(&position.Key), (*uint64)(&position.Version), &gone, &encoded)
	if err := decoder.join(err); err != nil {
		return nil, err
	}
	return changes, nil
}

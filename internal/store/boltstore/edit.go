package boltstore

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/store/codec"
)

// reassembleBatch bounds how long reassembly holds up the writers.
const reassembleBatch = 100

// Delete implements store.Writer. It needs no free-space reserve, since it is how space is freed.
func (s *Store) Delete(ctx context.Context, project string, keys []model.TraceKey) (deleted int, err error) {
	number := s.numberOf(project)
	err = s.inTurn(ctx, func() error {
		return s.commit(func(c *commit) error {
			r := &reader{store: s}
			r.decoder.Extent = codec.Description
			for _, key := range keys {
				ch := c.change(traceID{key, number})
				if ch.stored == nil || ch.intent == erase {
					continue
				}
				// A trace that cannot be read can still be erased, under its OTLP id.
				trace := model.Trace{ID: key.String()}
				_ = r.in(ch.part, func() error { return r.summary(ch.row, &trace) })
				ch.intent, ch.id = erase, trace.ID
				s.summaries.Remove(ch.traceID)
				deleted++
			}
			return nil
		})
	})
	if err != nil {
		return 0, err
	}
	return deleted, nil
}

// Reprocess implements store.Keeper.
func (s *Store) Reprocess(ctx context.Context, project string, keys []model.TraceKey) (int, error) {
	var outdated []traceID
	seen := map[model.TraceKey]bool{}
	for _, key := range keys {
		if seen[key] {
			continue
		}
		seen[key] = true
		id := traceID{key, s.numberOf(project)}
		err := s.read(id, func(r *reader, row uint32) error {
			current, err := r.isCurrent(row)
			if !current {
				outdated = append(outdated, id)
			}
			return errors.Join(err, ctx.Err())
		})
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return 0, err
		}
	}
	return s.reassemble(ctx, outdated, reassemble)
}

// isCurrent reports whether today's mapping gives the summary and the passages that a row has.
func (r *reader) isCurrent(row uint32) (bool, error) {
	if r.heads[row].is(flagLate) {
		// Readers assemble it with today's mapping anyway.
		return true, nil
	}
	var stored model.Trace
	r.decoder.Extent = codec.AllSpans
	if err := r.summary(row, &stored); err != nil {
		return false, err
	}
	passages, err := r.passages(row)
	if err != nil {
		return false, err
	}
	today, err := r.assemble(row, model.Outline)
	if err != nil {
		return false, err
	}
	return bytes.Equal(codec.MarshalSummary(&stored), codec.MarshalSummary(today)) && slices.Equal(asSet(passages), asSet(passagesOf(today))), nil
}

func asSet(texts []string) []string {
	slices.Sort(texts)
	return slices.Compact(texts)
}

// reassemble writes new summaries for those of the traces that still exist, and returns their number.
func (s *Store) reassemble(ctx context.Context, ids []traceID, why intent) (done int, err error) {
	for batch := range slices.Chunk(ids, reassembleBatch) {
		if err := s.checkRoom(); err != nil {
			return done, err
		}
		count := 0
		err := s.inTurn(ctx, func() error {
			return s.commit(func(c *commit) error {
				for _, id := range batch {
					if ch := c.change(id); ch.stored != nil {
						ch.intent = why
						count++
					}
				}
				return nil
			})
		})
		if err != nil {
			return done, err
		}
		done += count
	}
	return done, nil
}

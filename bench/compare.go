package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/llmtrace/llmtrace/bench/workload"
)

const (
	rowIngest = "ingest, spans/s"
	rowDisk   = "disk, B/span"
	rowMemory = "anonymous memory after ingest, MiB"
)

func (b *bench) standard() traffic {
	return traffic{Options: workload.Options{Seed: b.seed}, spans: b.spans, perRequest: spansPerRequest, clients: inFlight}
}

// compare sends the same load to each system in turn, and asks each the same questions.
func (b *bench) compare(ctx context.Context) error {
	log.Printf("making %d spans", b.spans)
	l, err := prepare(b.standard())
	if err != nil {
		return err
	}
	main, extras := &table{}, &table{}
	for _, name := range b.systems {
		err := b.with(ctx, name, func(s *system) error {
			if name != "llmtrace" || !slices.Contains(b.parts, "extras") {
				return measure(ctx, s, l, main, &table{})
			}
			if err := measure(ctx, s, l, main, extras); err != nil {
				return err
			}
			return b.extras(ctx, s, l, extras)
		})
		if err != nil {
			return err
		}
	}
	fmt.Printf("\n%d spans, %d B each on the wire\n", l.spans, l.wireBytes/l.spans)
	main.print()
	printRatios(main)
	extras.print()
	return nil
}

// measure fills in a system's column, and the rows of growth that compare the first tenth of the load with the last.
func measure(ctx context.Context, s *system, l *load, main, growth *table) error {
	tenth := len(l.bodies) / 10
	var total time.Duration
	for i, bodies := range [][][]byte{l.bodies[:tenth], l.bodies[tenth : len(l.bodies)-tenth], l.bodies[len(l.bodies)-tenth:]} {
		elapsed, err := l.send(ctx, s, bodies)
		if err != nil {
			return err
		}
		if total += elapsed; i == 1 {
			continue
		}
		if i == 2 {
			main.set(rowIngest, s.name, float64(l.spans)/total.Seconds())
			main.set(rowMemory, s.name, s.anonymousMiB())
		}
		if s.name != "llmtrace" {
			continue
		}
		size, traces := "all", len(l.TraceIDs)
		if i == 0 {
			size, traces = "a tenth", tenth*spansPerRequest/workload.SpansPerTrace
		}
		growth.set("ingest of the last tenth so far, spans/s", "at "+size, float64(tenth*spansPerRequest)/elapsed.Seconds())
		for _, name := range []string{byID, newest} {
			// These numbers start past those of the main table, so that they leave no cache warm for it.
			took, err := medianMillis(ctx, s.questions[name], l, traces, maxRounds+1)
			if err != nil {
				return err
			}
			growth.set(name+", ms", "at "+size, took)
		}
	}
	if err := s.noteSize(ctx, l, main, rowDisk); err != nil {
		return err
	}
	for _, name := range questions {
		if ask := s.questions[name]; ask != nil {
			took, err := medianMillis(ctx, ask, l, len(l.TraceIDs), 0)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			main.set(name+", ms", s.name, took)
		}
	}
	return nil
}

// noteSize checks that the load is all there, and notes the room it takes.
func (s *system) noteSize(ctx context.Context, l *load, t *table, row string) error {
	if s.diskBytes == nil {
		return nil
	}
	size, err := s.diskBytes(ctx)
	if t.set(row, s.name, size/float64(l.spans)); err == nil && s.check != nil {
		err = s.check(ctx, l)
	}
	return err
}

const (
	minRounds, maxRounds = 7, 101
	roundsTime           = 5 * time.Second
)

// medianMillis asks a question with different values, after one round that is not timed.
func medianMillis(ctx context.Context, ask question, l *load, traces, first int) (float64, error) {
	var times []float64
	rows, err := ask(ctx, l, traces, first)
	for begun := time.Now(); err == nil && len(times) < maxRounds && (len(times) < minRounds || time.Since(begun) < roundsTime); {
		var found int
		started := time.Now()
		found, err = ask(ctx, l, traces, first+1+len(times))
		times, rows = append(times, millisSince(started)), rows+found
	}
	if err == nil && rows == 0 {
		err = errors.New("no answer had any rows")
	}
	return percentile(times, 50), err
}

func millisSince(started time.Time) float64 { return float64(time.Since(started)) / 1e6 }

func percentile(values []float64, percent int) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[len(values)*percent/100]
}

// printRatios says how many times better llmtrace is than each peer.
func printRatios(main *table) {
	ratios := &table{}
	for _, row := range main.rows {
		ours, measured := main.cells[cell{row, "llmtrace"}]
		for _, column := range main.columns {
			if theirs, ok := main.cells[cell{row, column}]; ok && measured && column != "llmtrace" {
				ratio := theirs / ours
				if row == rowIngest {
					ratio = ours / theirs
				}
				ratios.put(row, "times better than "+column, ratio)
			}
		}
	}
	ratios.print()
}

// variants sends a tenth of the spans in each of the other ways that applications do.
func (b *bench) variants(ctx context.Context) error {
	results := &table{}
	for _, variant := range []struct {
		name   string
		change func(*traffic)
		// peer says whether ClickHouse is measured too, and sized whether the disk is.
		peer, sized bool
	}{
		{name: "as above", change: func(*traffic) {}, peer: true, sized: true},
		{name: "64 clients, one span a request", change: func(t *traffic) { t.perRequest, t.clients = 1, 64 }, sized: true},
		{name: "gRPC", change: func(t *traffic) { t.grpc = true }},
		{name: "OTLP JSON", change: func(t *traffic) { t.json = true }},
		{name: "OpenInference", change: func(t *traffic) { t.OpenInference = true }, peer: true, sized: true},
		{name: "content that never repeats", change: func(t *traffic) { t.Unique = true }, peer: true, sized: true},
	} {
		t := b.standard()
		t.spans /= 10
		variant.change(&t)
		l, err := prepare(t)
		if err != nil {
			return err
		}
		for _, name := range b.systems {
			if name != "discard" && name != "llmtrace" && (name != "clickhouse" || !variant.peer) {
				continue
			}
			err := b.with(ctx, name, func(s *system) error {
				elapsed, err := l.send(ctx, s, l.bodies)
				if err != nil {
					return err
				}
				if results.set(variant.name+", spans/s", name, float64(l.spans)/elapsed.Seconds()); !variant.sized {
					return s.noteSize(ctx, l, &table{}, rowDisk)
				}
				return s.noteSize(ctx, l, results, variant.name+", B/span")
			})
			if err != nil {
				return fmt.Errorf("%s: %w", variant.name, err)
			}
		}
	}
	fmt.Printf("\n%d spans in each variant\n", b.spans/10)
	results.print()
	return nil
}

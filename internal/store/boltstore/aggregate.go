package boltstore

import (
	"context"

	"github.com/llmtrace/llmtrace/internal/query"
	"github.com/llmtrace/llmtrace/internal/store/codec"
)

// eachSelected calls visit with the loaded scanner at every trace that the plan selects.
func (v *snapshot) eachSelected(ctx context.Context, p *plan, extent codec.Extent, workers int, visit func(worker int, c *scanner) error) error {
	scanners := make([]*scanner, workers)
	for i := range scanners {
		scanners[i] = v.newScanner(p, extent)
	}
	return v.inParallel(ctx, workers, func(ctx context.Context, worker int, s *stretch) error {
		c := scanners[worker]
		return c.walk(ctx, s, false, func() error {
			if selected, err := c.selectsTrace(); !selected {
				return err
			}
			if err := c.load(); err != nil {
				return err
			}
			return visit(worker, c)
		})
	})
}

// Sessions implements store.Reader.
func (s *Store) Sessions(ctx context.Context, project string, search query.SessionSearch) (query.SessionPage, error) {
	p := newPlan(s.numberOf(project), search.Selection)
	v, err := s.snapshot(p)
	if err != nil {
		return query.SessionPage{}, err
	}
	defer v.release()
	tally := query.SessionTally{}
	err = v.eachSelected(ctx, p, codec.Description, 1, func(_ int, c *scanner) error {
		tally.Add(&c.current)
		return nil
	})
	if err != nil {
		return query.SessionPage{}, err
	}
	return tally.Page(search), nil
}

// Stats implements store.Reader.
func (s *Store) Stats(ctx context.Context, project string, stats query.Stats) ([]query.Group, error) {
	var ofTrace []query.Path
	for _, path := range stats.GroupBy {
		if !path.OfSpan {
			ofTrace = append(ofTrace, path)
		}
	}
	p := newPlan(s.numberOf(project), stats.Selection, ofTrace...)
	v, err := s.snapshot(p)
	if err != nil {
		return nil, err
	}
	defer v.release()
	tallies := make([]*query.Tally, v.workers())
	for i := range tallies {
		tallies[i] = query.NewTally(&stats)
	}
	err = v.eachSelected(ctx, p, codec.Calls, len(tallies), func(worker int, c *scanner) error { return tallies[worker].Add(&c.current) })
	for i := 1; err == nil && i < len(tallies); i++ {
		err = tallies[0].Merge(tallies[i])
	}
	if err != nil {
		return nil, err
	}
	return tallies[0].Groups(), nil
}

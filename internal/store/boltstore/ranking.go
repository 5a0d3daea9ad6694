package boltstore

import (
	"slices"

	"github.com/llmtrace/llmtrace/internal/query"
)

// hit is a row that a search selected, with one of its spans in a span search.
type hit struct {
	query.Position
	part, span int32
	row        uint32
}

// ranking keeps the first hits in a sort order.
type ranking struct {
	sort  query.Sort
	after *query.Position
	size  int
	hits  []hit
	// cutoff is the position that a hit must beat, once there are enough.
	cutoff *query.Position
}

func (r *ranking) wants(position *query.Position) bool {
	return r.size > 0 && (r.cutoff == nil || r.sort.Compare(position, r.cutoff) < 0) && (r.after == nil || r.sort.Compare(position, r.after) > 0)
}

// wantsAny reports whether any time in an interval can make the ranking, which is sorted by time.
func (r *ranking) wantsAny(times interval) bool {
	window := always
	first, last := &window.to, &window.from
	if r.sort.Ascending {
		first, last = last, first
	}
	if r.after != nil && !r.after.Value.IsNull() {
		*first = r.after.Value.Time
	}
	if r.cutoff != nil {
		*last = r.cutoff.Value.Time
	}
	return r.size > 0 && window.overlaps(times)
}

// add takes a hit that the ranking wants. Sorting only when the list has doubled keeps the cost near linear.
func (r *ranking) add(h hit) {
	r.hits = append(r.hits, h)
	if len(r.hits)/2 >= r.size || (r.cutoff == nil && len(r.hits) >= r.size) {
		r.trim()
	}
}

// trim sorts the hits and drops the surplus.
func (r *ranking) trim() {
	slices.SortFunc(r.hits, func(a, b hit) int { return r.sort.Compare(&a.Position, &b.Position) })
	if r.size > 0 && len(r.hits) >= r.size {
		r.hits = r.hits[:r.size]
		last := r.hits[r.size-1].Position
		r.cutoff = &last
	}
}

package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/llmtrace/llmtrace/internal/store"
)

// QueryLimits bounds what readers can make the server do.
type QueryLimits struct {
	// Time bounds one query; a streamed reply is many.
	Time       time.Duration
	Concurrent int
	// FilterTerms bounds the comparisons in a filter, and FilterValues the values they list.
	FilterTerms, FilterValues int
}

// DefaultQueryLimits returns limits above what users really ask.
func DefaultQueryLimits() QueryLimits {
	return QueryLimits{Time: 30 * time.Second, Concurrent: 16, FilterTerms: 500, FilterValues: 10_000}
}

// queueWait is how long a query waits for its turn before it is refused.
const queueWait = 2 * time.Second

// Engine is the one way from a read route to the store. It applies the caller's
// permissions and the query limits, so that no API has to.
type Engine struct {
	*Lobby
	store  store.Store
	limits QueryLimits
	turns  chan struct{}
	// OnQuery, if set before use, is told of each query's kind, time and outcome.
	OnQuery func(ctx context.Context, kind string, elapsed time.Duration, err error)
}

// NewEngine returns an engine over a store, which must also be the lobby's Directory.
func NewEngine(lobby *Lobby, backend store.Store, limits QueryLimits) *Engine {
	return &Engine{Lobby: lobby, store: backend, limits: limits, turns: make(chan struct{}, limits.Concurrent)}
}

// run makes one query within the limits.
func run[T any](ctx context.Context, e *Engine, kind string, query func(context.Context) (T, error)) (result T, err error) {
	if started := time.Now(); e.OnQuery != nil {
		defer func() { e.OnQuery(ctx, kind, time.Since(started), err) }()
	}
	select {
	case e.turns <- struct{}{}:
		defer func() { <-e.turns }()
	case <-time.After(queueWait):
		return result, Errorf(http.StatusTooManyRequests, "", "too many queries are running; limits::concurrent_queries is %d", e.limits.Concurrent)
	case <-ctx.Done():
		return result, ctx.Err()
	}
	bounded, cancel := context.WithTimeout(ctx, e.limits.Time)
	defer cancel()
	result, err = query(bounded)
	if err != nil && ctx.Err() == nil && errors.Is(bounded.Err(), context.DeadlineExceeded) {
		err = Errorf(http.StatusServiceUnavailable, "", "the query ran past limits::query_time, which is %s; narrow its time window or filter", e.limits.Time)
	}
	return result, err
}

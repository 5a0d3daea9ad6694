package routes_test

import (
	"context"
	"net/http"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/apitest"
	"github.com/llmtrace/llmtrace/internal/api/routes"
	"github.com/llmtrace/llmtrace/internal/query"
	"github.com/llmtrace/llmtrace/internal/store"
)

// heldStore keeps each search waiting until it is let go.
type heldStore struct {
	store.Store
	entered, leave chan struct{}
}

func (s heldStore) Search(ctx context.Context, project string, subject query.Subject, search query.Search) (query.Page, error) {
	s.entered <- struct{}{}
	<-s.leave
	return s.Store.Search(ctx, project, subject, search)
}

func TestQueriesTakeTurns(t *testing.T) {
	limit := api.DefaultQueryLimits().Concurrent
	held := heldStore{apitest.NewStore(t, apitest.StoreOptions(t)), make(chan struct{}, limit+1), make(chan struct{})}
	w := &walk{Server: apitest.New(t, apitest.Options{Store: held, Routes: func(engine *api.Engine, _ *api.Intake) []api.Route {
		return routes.Reads(engine, held)
	}})}
	search := attempt{http.MethodPost, "/api/v1/projects/default/traces/search", "{}"}
	var running sync.WaitGroup
	for range limit {
		running.Go(func() { w.must(t, search) })
		<-held.entered
	}
	status, body := w.try(t, owner, search)
	assert.Equal(t, http.StatusTooManyRequests, status)
	assert.Contains(t, body, "limits::concurrent_queries")
	close(held.leave)
	running.Wait()
	w.must(t, search)
}

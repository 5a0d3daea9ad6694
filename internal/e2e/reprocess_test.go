package e2e

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

func TestCLIReprocessBringsANewPriceToOldTraces(t *testing.T) {
	const changes = "/api/v1/projects/default/changes?limit=1000&cursor="
	before := Start(t, Options{})
	before.sendNumbered(t, 1, 700, "call")
	before.Stop(t)

	s := Start(t, Options{Data: before.Data, Config: "extensions::llmtrace::prices: [{model: acme-7b, from: 2026-01-01, input: 0.25, output: 1}]"})
	assert.EqualValues(t, 1, s.Trace(t, "default", numberedTrace(1)).Get("cost.unpriced_calls").Int())
	cursor := s.OK(t, http.MethodGet, changes+"now", "").JSON("next_cursor").Str

	// The second step fails, so the first run ends half way.
	target, err := url.Parse(s.URL)
	require.NoError(t, err)
	var steps atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost && steps.Add(1) == 2 {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, r)
	}))
	defer proxy.Close()
	args := []string{"reprocess", "--server", proxy.URL, "--state", filepath.Join(t.TempDir(), "state")}
	s.cliFails(t, "run the same command again", args...)
	assert.Contains(t, s.cliOK(t, args...), `Reprocessed 700 traces in the project "default"; 700 changed.`)
	assert.EqualValues(t, 3, steps.Load(), "the second run went on from the first")
	assert.NoFileExists(t, args[4])

	assert.Equal(t, "config", s.Trace(t, "default", numberedTrace(1)).Get("cost.source").Str)
	assert.Equal(t, "175", gjson.Get(s.cliOK(t, "stats", "--json"), "cost.total").Raw)
	feed := s.OK(t, http.MethodGet, changes+cursor, "")
	assert.Len(t, feed.JSON("changes.#(trace.cost.total==0.25)#").Array(), 700)

	assert.Contains(t, s.cliOK(t, "reprocess"), "; 0 changed.")
	assert.Empty(t, s.OK(t, http.MethodGet, changes+feed.JSON("next_cursor").Str, "").JSON("changes").Array())
}

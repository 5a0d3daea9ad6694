package client

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func serve(t *testing.T, handle http.HandlerFunc) *Client {
	t.Setenv("LLMTRACE_KEY", "")
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return &Client{Server: server.URL}
}

func TestABusyServerGetsTheSameRequestAgain(t *testing.T) {
	statuses := []int{http.StatusTooManyRequests, http.StatusServiceUnavailable, http.StatusOK}
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if statuses[0] == http.StatusServiceUnavailable {
			w.Header().Set("Retry-After", "1")
		}
		body, _ := io.ReadAll(r.Body)
		w.WriteHeader(statuses[0])
		statuses = statuses[1:]
		_, _ = w.Write(body)
	})
	var waits []time.Duration
	client.OnRetry = func(_ error, wait time.Duration) { waits = append(waits, wait) }
	reply, err := Post[string](t.Context(), client, "/", "hello")
	require.NoError(t, err)
	assert.Equal(t, "hello", reply)
	assert.Equal(t, []time.Duration{200 * time.Millisecond, time.Second}, waits)
}

func TestFailuresSayWhatToDo(t *testing.T) {
	for _, c := range []struct {
		status          int
		key, body, want string
	}{
		{http.StatusUnauthorized, "", "", "needs a key; give one with --key or LLMTRACE_KEY"},
		{http.StatusUnauthorized, "secret", "", "does not accept this key"},
		{http.StatusBadRequest, "", `{"detail":"filter: no such field"}`, "filter: no such field"},
		{http.StatusNotFound, "", "404 page not found", "not that of OTLP"},
		{http.StatusFound, "", "", "redirects to /elsewhere"},
		{http.StatusOK, "", "<html>", "does not answer as llmtrace does"},
		{http.StatusServiceUnavailable, "", "", "answered 503"},
	} {
		client := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			w.Header().Set("Retry-After", "3600")
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		})
		client.Key = c.key
		_, err := Get[struct{}](t.Context(), client, "/")
		assert.ErrorContains(t, err, c.want)
	}
}

func TestTheFlagWinsOverTheEnvironment(t *testing.T) {
	t.Setenv("LLMTRACE_SERVER", "127.0.0.1:1234/")
	assert.Equal(t, "http://127.0.0.1:1234", (&Client{}).URL())
	assert.Equal(t, "https://localhost/base", (&Client{Server: "https://localhost/base/"}).URL())
	_, err := Get[struct{}](t.Context(), &Client{Server: "ftp://localhost"}, "/")
	assert.ErrorContains(t, err, "--server:")
}

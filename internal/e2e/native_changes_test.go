package e2e_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/llmtrace/llmtrace/internal/e2e"
)

func TestShutdownAnswersAWaitForChanges(t *testing.T) {
	server := e2e.Start(t, e2e.Options{})
	var reply e2e.Reply
	var follower errgroup.Group
	follower.Go(func() (err error) {
		reply, err = server.Try(t.Context(), http.MethodGet, nativeProject+"/changes?wait=25s", nil)
		return err
	})
	require.Eventually(t, func() bool {
		metrics, err := server.Try(t.Context(), http.MethodGet, server.Metrics, nil)
		return err == nil && strings.Contains(metrics.Body, `"changes"`)
	}, time.Minute, 20*time.Millisecond, "the wait must have begun")
	server.Stop(t)
	require.NoError(t, follower.Wait())
	assert.Equal(t, "[]", reply.JSON("changes").Raw)
}

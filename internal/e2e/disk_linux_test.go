package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// smallDisk mounts a file system of 48 MiB, of which a ballast file takes most.
func smallDisk(t *testing.T) (folder, ballast string) {
	folder = t.TempDir()
	if err := syscall.Mount("tmpfs", folder, "tmpfs", 0, "size=48m"); err != nil {
		t.Skipf("this test mounts a small file system, which needs privileges: %v", err)
	}
	t.Cleanup(func() { assert.NoError(t, syscall.Unmount(folder, syscall.MNT_DETACH)) })
	ballast = filepath.Join(folder, "ballast")
	require.NoError(t, os.WriteFile(ballast, make([]byte, 36<<20), 0o600))
	return folder, ballast
}

func TestFullDisk(t *testing.T) {
	// With a reserve of one byte, the writes themselves fail.
	for name, reserve := range map[string]int{"no space at all": 1, "down to the reserve": 6 << 20} {
		t.Run(name, func(t *testing.T) {
			folder, ballast := smallDisk(t)
			s := Start(t, Options{Data: filepath.Join(folder, "data"), Config: fmt.Sprint("extensions::llmtrace::storage::min_free_bytes: ", reserve)})
			var stored int64
			var refusal Reply
			for refusal = oneCall("first", "hello").send(t, s); refusal.Status == http.StatusOK; {
				stored++
				require.Less(t, stored, int64(1000), "the disk never filled")
				refusal = oneCall(fmt.Sprint(stored), noise(uint64(stored), 200<<10)).send(t, s)
			}
			require.Equal(t, http.StatusServiceUnavailable, refusal.Status, refusal.Body)
			assert.NotEmpty(t, refusal.Header.Get("Retry-After"))

			readiness := s.Do(t, http.MethodGet, "/readyz", "")
			assert.Equal(t, http.StatusServiceUnavailable, readiness.Status)
			assert.Regexp(t, "space|full|free", readiness.JSON("reason").Str)
			assert.Equal(t, "degraded", s.OK(t, http.MethodGet, "/healthz", "").JSON("status").Str)
			assert.Equal(t, stored, countTraces(t, s, "default", ""))

			s.Kill(t)
			s.Restart(t)
			assert.Contains(t, s.Trace(t, "default", idOfTrace("first")).Raw, "hello", "it must start and read on a full disk")
			oneCall("refused again", noise(0, 2<<20)).send(t, s)

			require.NoError(t, os.Remove(ballast))
			awaitThat(t, "it is ready again, with no write to show it", func() bool { return s.Do(t, http.MethodGet, "/readyz", "").Status == http.StatusOK })
			oneCall("refused again", noise(0, 2<<20)).store(t, s)
			assert.Equal(t, stored+1, countTraces(t, s, "default", ""))
			llmtraceAt(t, s, "verify")
		})
	}
}

package clickhousestore_test

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/store/clickhousestore"
)

func TestValidate(t *testing.T) {
	type config = clickhousestore.Config
	for _, test := range []struct {
		change func(*config)
		want   string
	}{
		{func(c *config) { c.Endpoint, c.Cluster, c.Replicated = "tcp://a:9000, [::1]:9440", "main-1", true }, ""},
		{func(c *config) { c.Endpoint = "" }, "endpoint:"},
		{func(c *config) { c.Endpoint = "http://a:8123" }, "endpoint:"},
		{func(c *config) { c.Endpoint = "tcp://me:hunter2@a:9000" }, "endpoint:"},
		{func(c *config) { c.Endpoint = "tcp://a:9000/db" }, "endpoint:"},
		{func(c *config) { c.Database = "a`b" }, "database:"},
		{func(c *config) { c.Cluster = "a'b" }, "cluster:"},
		{func(c *config) { c.Replicated = true }, "replicated: needs a cluster"},
		{func(c *config) { c.MaxClockSkew = time.Minute }, "max_clock_skew:"},
	} {
		c := clickhousestore.NewDefaultConfig()
		c.Endpoint = "tcp://a:9000"
		test.change(&c)
		if err := c.Validate(); test.want == "" {
			assert.NoError(t, err)
		} else if assert.ErrorContains(t, err, test.want) {
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

func TestOpenWithoutServer(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	config := clickhousestore.NewDefaultConfig()
	config.Endpoint, config.Password = "tcp://"+listener.Addr().String(), "hunter2"
	_, err = clickhousestore.Open(t.Context(), config, onRealClock())
	require.ErrorIs(t, err, store.ErrUnavailable)
	assert.ErrorContains(t, err, listener.Addr().String())
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestTLSChecksTheCertificate(t *testing.T) {
	var greeted atomic.Bool
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		greeted.Store(true)
		return nil, nil
	}}
	server.StartTLS()
	defer server.Close()
	config := clickhousestore.NewDefaultConfig()
	config.Endpoint = strings.Replace(server.URL, "https", "tcp", 1)
	config.TLS.GetOrInsertDefault()
	_, err := clickhousestore.Open(t.Context(), config, onRealClock())
	assert.ErrorContains(t, err, "certificate")
	assert.True(t, greeted.Load())
}

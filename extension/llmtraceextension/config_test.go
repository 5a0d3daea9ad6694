package llmtraceextension

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/confmap"
)

func loadConfig(t *testing.T, yaml string) (*Config, error) {
	t.Helper()
	retrieved, err := confmap.NewRetrievedFromYAML([]byte(yaml))
	require.NoError(t, err)
	settings, err := retrieved.AsConf()
	require.NoError(t, err)
	config := createDefaultConfig().(*Config)
	if err := settings.Unmarshal(config); err != nil {
		return nil, err
	}
	return config, confmap.Validate(config)
}

func TestConfig(t *testing.T) {
	config, err := loadConfig(t, `
endpoint: 0.0.0.0:4380
keys: [{name: app, secret: s3cret, projects: [shop], permissions: [ingest, read]}]
retention: {max_age: 720h, projects: {staging: 24h}, max_bytes: 1000000}
limits: {spans_per_trace: 7, query_time: 3s, json_depth: 9}
prices: [{model: mine, input: 1, output: 2, from: 2026-01-02}]`)
	require.NoError(t, err)
	options, err := config.storeOptions()
	require.NoError(t, err)
	assert.Equal(t, 24*time.Hour, options.Retention.MaxAgeOf("staging"))
	assert.Equal(t, 720*time.Hour, options.Retention.MaxAgeOf("shop"))
	assert.Equal(t, 7, options.Limits.SpansPerTrace)
	assert.Equal(t, 1000, options.Limits.Projects)
	assert.Equal(t, 3*time.Second, config.Limits.reads().Time)
	assert.Equal(t, 9, config.Limits.Requests.JSONDepth)
	assert.NotContains(t, fmt.Sprintf("%+v", config), "s3cret")

	for _, yaml := range []string{`{}`, `{endpoint: ":4380", allow_unauthenticated: true}`, `{endpoint: ":4380", auth: {authenticator: oidc}}`, `endpoint: "[::1]:1"`} {
		_, err := loadConfig(t, yaml)
		assert.NoError(t, err, yaml)
	}
}

func TestBadConfigNamesTheKey(t *testing.T) {
	const key = `{name: a, secret: s, permissions: [read]}`
	for yaml, want := range map[string]string{
		`endpoint: 0.0.0.0:4380`:                                               "allow_unauthenticated",
		`endpoint: ":4380"`:                                                    "not a loopback address",
		`endpoint: ""`:                                                         "endpoint: it is required",
		`storage: {directory: ""}`:                                             "directory: it is required",
		`limits: {concurrent_queries: 0}`:                                      "limits::concurrent_queries: it must be above zero",
		`limits: {nesting: 31}`:                                                "limits::nesting: it must be at most 30",
		`limits: {spans: 1}`:                                                   "invalid keys: spans",
		`retention: {projects: {shop: -1h}}`:                                   "retention::projects::shop: it must not be negative",
		`retention: {max_age: 30}`:                                             "retention::max_age: it is 30ns",
		`keys: [{name: a, permissions: [read]}]`:                               "secret: it is empty",
		`keys: [{name: a, secret: s}]`:                                         "permissions: list one or more",
		`keys: [{name: a, secret: s, permissions: [write]}]`:                   `"write" is not one of`,
		`keys: [` + key + `, ` + key + `]`:                                     `two are named "a"`,
		`keys: [` + key + `, {name: b, secret: s, permissions: [read]}]`:       "the same secret",
		`{keys: [` + key + `], auth: {authenticator: oidc}}`:                   "either keys or auth",
		`keys: [{name: a, secret: s, permissions: [read], projects: ["", b]}]`: "projects: a project name must not be empty",
		`prices: [{model: mine}]`:                                              "input and output are required",
	} {
		_, err := loadConfig(t, yaml)
		assert.ErrorContains(t, err, want, yaml)
	}
}

package main

import (
	"context"
	"fmt"

	"go.opentelemetry.io/collector/confmap"

	"github.com/llmtrace/llmtrace"
)

// builtinURI names the embedded configuration, so that a second --config can add to it.
const builtinURI = "builtin:config.yaml"

type builtinProvider struct{}

func newBuiltinProvider(confmap.ProviderSettings) confmap.Provider { return builtinProvider{} }

func (builtinProvider) Scheme() string                 { return "builtin" }
func (builtinProvider) Shutdown(context.Context) error { return nil }

func (builtinProvider) Retrieve(_ context.Context, uri string, _ confmap.WatcherFunc) (*confmap.Retrieved, error) {
	if uri != builtinURI {
		return nil, fmt.Errorf("there is no %s; the built-in configuration is %s", uri, builtinURI)
	}
	return confmap.NewRetrievedFromYAML([]byte(llmtrace.DefaultConfig))
}

package service

import (
	"errors"
	"fmt"

	"go.opentelemetry.io/collector/component"

	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/server"
	"github.com/llmtrace/llmtrace/internal/store"
)

// Hub is what a started extension offers the exporter and the receiver.
type Hub struct {
	Store  store.Store
	Lobby  *api.Lobby
	Server *server.Server
	Config *Config
}

// Provider is the extension.
type Provider interface {
	Hub() *Hub
}

// ErrNoExtension means that the Collector does not run the extension that was named.
var ErrNoExtension = errors.New("add it under extensions and list it in service::extensions")

// Find returns the hub of the extension with this id.
func Find(host component.Host, id component.ID) (*Hub, error) {
	extension, running := host.GetExtensions()[id]
	if !running {
		return nil, fmt.Errorf("extension: %q is not running; %w", id, ErrNoExtension)
	}
	provider, ok := extension.(Provider)
	if !ok {
		return nil, fmt.Errorf("extension: %q is not an llmtrace extension", id)
	}
	return provider.Hub(), nil
}

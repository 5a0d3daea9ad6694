package llmtraceextension

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/extension"
	"go.opentelemetry.io/collector/extension/extensionauth"
	"go.opentelemetry.io/collector/extension/extensioncapabilities"

	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/routes"
	"github.com/llmtrace/llmtrace/internal/api/server"
	"github.com/llmtrace/llmtrace/internal/service"
)

var (
	_ service.Provider                      = (*llmtraceExtension)(nil)
	_ extensioncapabilities.Dependent       = (*llmtraceExtension)(nil)
	_ extensioncapabilities.PipelineWatcher = (*llmtraceExtension)(nil)
)

type llmtraceExtension struct {
	config   *Config
	settings extension.Settings
	metrics  metrics
	gate     *server.Gate
	hub      service.Hub
	listener *service.Listener
	// authenticator is the Collector extension that stands in for keys, if one does.
	authenticator extensionauth.Server

	stopUpkeep context.CancelFunc
	upkeep     sync.WaitGroup
	// upkeepFault says why the last round of upkeep failed, or is nil.
	upkeepFault atomic.Pointer[error]
	closing     sync.Once
}

func newExtension(settings extension.Settings, config *Config) (*llmtraceExtension, error) {
	metrics, err := newMetrics(settings.TelemetrySettings)
	if err != nil {
		return nil, err
	}
	gate := server.NewGate(config.Limits.Requests, config.Server.LoopbackOnly())
	gate.OnRefusal = metrics.refusal
	lobby := &api.Lobby{Keys: config.Server.Keyring(), Version: settings.BuildInfo.Version}
	handler := server.New(server.Options{Keys: lobby.Keys, Gate: gate, WriteTimeout: config.Server.HTTP.WriteTimeout, Logger: settings.Logger})
	return &llmtraceExtension{
		config: config, settings: settings, metrics: metrics, gate: gate,
		hub: service.Hub{Lobby: lobby, Server: handler, Config: &config.Server}, stopUpkeep: func() {},
	}, nil
}

func (e *llmtraceExtension) Start(ctx context.Context, host component.Host) error {
	if err := e.start(ctx, host); err != nil {
		return errors.Join(err, e.Shutdown(ctx))
	}
	return nil
}

func (e *llmtraceExtension) start(ctx context.Context, host component.Host) error {
	options, err := e.config.storeOptions()
	if err != nil {
		return err
	}
	if auth := e.config.Server.HTTP.Auth.Get(); auth != nil {
		if e.authenticator, err = auth.Config.GetServerAuthenticator(ctx, host.GetExtensions()); err != nil {
			return err
		}
	}
	options.OnCommit = e.metrics.commit
	backend, err := e.config.Storage.open(ctx, options)
	if err != nil {
		return err
	}
	e.hub.Store, e.hub.Lobby.Directory = backend, backend
	if err := e.metrics.watchSize(backend); err != nil {
		return err
	}
	engine := api.NewEngine(e.hub.Lobby, backend, e.config.Limits.reads())
	engine.OnQuery = e.metrics.query
	all := slices.Concat(e.healthRoutes(), routes.Handshakes(e.hub.Lobby), routes.Reads(engine, backend))
	if err := e.hub.Server.Mount("the extension", all); err != nil {
		return err
	}
	if e.listener, err = service.Listen(ctx, host, e.settings.TelemetrySettings, e.config.Server.HTTP, e.hub.Server); err != nil {
		return err
	}
	e.startUpkeep(host)
	return nil
}

func (e *llmtraceExtension) Shutdown(ctx context.Context) (err error) {
	e.closing.Do(func() {
		e.stopUpkeep()
		err = e.listener.Close(ctx)
		e.upkeep.Wait()
		e.metrics.Shutdown()
		if e.hub.Store != nil {
			err = errors.Join(err, e.hub.Store.Close())
		}
	})
	return err
}

func (e *llmtraceExtension) Hub() *service.Hub { return &e.hub }

func (e *llmtraceExtension) Dependencies() []component.ID {
	var ids []component.ID
	if auth := e.config.Server.HTTP.Auth.Get(); auth != nil {
		ids = append(ids, auth.Config.AuthenticatorID)
	}
	for _, middleware := range e.config.Server.HTTP.Middlewares {
		ids = append(ids, middleware.ID)
	}
	return ids
}

func (e *llmtraceExtension) Ready() error {
	e.hub.Server.SetReady(true)
	return nil
}

func (e *llmtraceExtension) NotReady() error {
	e.hub.Server.SetReady(false)
	return nil
}

package llmtracereceiver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/consumer/consumererror"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/collector/receiver"
	"go.opentelemetry.io/collector/receiver/receiverhelper"

	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/routes"
	"github.com/llmtrace/llmtrace/internal/api/server"
	"github.com/llmtrace/llmtrace/internal/service"
)

// format labels the receiver's own spans.
const format = "llmtrace"

type llmtraceReceiver struct {
	config   *Config
	settings receiver.Settings
	report   *receiverhelper.ObsReport
	// traces and logs are nil if the receiver is in no such pipeline.
	traces consumer.Traces
	logs   consumer.Logs
	// listener is the receiver's own server, and shared the extension's. One of them is used.
	listener *service.Listener
	shared   *server.Server
	forget   func()

	starting, stopping sync.Once
}

func newReceiver(settings receiver.Settings, config *Config, forget func()) (*llmtraceReceiver, error) {
	report, err := receiverhelper.NewObsReport(receiverhelper.ObsReportSettings{
		ReceiverID: settings.ID, Transport: "http", ReceiverCreateSettings: settings,
	})
	return &llmtraceReceiver{config: config, settings: settings, report: report, forget: forget}, err
}

func (r *llmtraceReceiver) Start(ctx context.Context, host component.Host) (err error) {
	r.starting.Do(func() { err = r.start(ctx, host) })
	return err
}

func (r *llmtraceReceiver) start(ctx context.Context, host component.Host) error {
	hub, err := service.Find(host, r.config.Extension)
	alone := errors.Is(err, service.ErrNoExtension) && r.config.Extension == createDefaultConfig().(*Config).Extension
	switch {
	case alone && r.config.hasEndpoint():
		return r.listen(ctx, host, nil)
	case alone:
		return fmt.Errorf("%w, or give the receiver an endpoint of its own", err)
	case err != nil:
		return err
	case r.config.hasEndpoint():
		return r.listen(ctx, host, hub)
	}
	r.shared = hub.Server
	return r.shared.Mount(r.name(), r.writes(hub.Lobby))
}

func (r *llmtraceReceiver) name() string { return "the receiver " + r.settings.ID.String() }

// listen serves on the receiver's own endpoint. Beside an extension it still
// shares the projects, and the guard unless it has one of its own.
func (r *llmtraceReceiver) listen(ctx context.Context, host component.Host, hub *service.Hub) error {
	config := r.config.Server
	lobby := &api.Lobby{Directory: newDirectory(), Version: r.settings.BuildInfo.Version}
	if hub != nil {
		lobby.Directory = hub.Store
		if !config.Guarded() && !config.AllowUnauthenticated {
			config.Keys, config.HTTP.Auth = hub.Config.Keys, hub.Config.HTTP.Auth
		}
	}
	if err := config.CheckExposure(); err != nil {
		return err
	}
	lobby.Keys = config.Keyring()
	handler := server.New(server.Options{
		Keys: lobby.Keys, Gate: server.NewGate(r.config.Limits, config.LoopbackOnly()),
		WriteTimeout: config.HTTP.WriteTimeout, Logger: r.settings.Logger,
	})
	err := handler.Mount(r.name(), slices.Concat(routes.Handshakes(lobby), r.writes(lobby)))
	if err != nil {
		return err
	}
	handler.SetReady(true)
	r.listener, err = service.Listen(ctx, host, r.settings.TelemetrySettings, config.HTTP, handler)
	return err
}

func (r *llmtraceReceiver) writes(lobby *api.Lobby) []api.Route {
	return routes.Writes(&api.Intake{Lobby: lobby, ConsumeTraces: r.consumeTraces, ConsumeLogs: r.consumeLogs})
}

func (r *llmtraceReceiver) Shutdown(ctx context.Context) (err error) {
	r.stopping.Do(func() {
		r.forget()
		err = r.listener.Close(ctx)
		if r.shared != nil {
			ctx, cancel := context.WithTimeout(ctx, service.DrainTime)
			defer cancel()
			r.shared.Drain(ctx, r.name())
		}
	})
	return err
}

func (r *llmtraceReceiver) consumeTraces(ctx context.Context, traces ptrace.Traces) (err error) {
	count := traces.SpanCount()
	ctx = r.report.StartTracesOp(ctx)
	defer func() { r.report.EndTracesOp(ctx, format, count, err) }()
	if r.traces == nil {
		return r.errNoPipeline(count, "spans", "traces")
	}
	return r.traces.ConsumeTraces(ctx, traces)
}

func (r *llmtraceReceiver) consumeLogs(ctx context.Context, logs plog.Logs) (err error) {
	count := logs.LogRecordCount()
	ctx = r.report.StartLogsOp(ctx)
	defer func() { r.report.EndLogsOp(ctx, format, count, err) }()
	if r.logs == nil {
		return r.errNoPipeline(count, "updates and feedback", "logs")
	}
	return r.logs.ConsumeLogs(ctx, logs)
}

func (r *llmtraceReceiver) errNoPipeline(count int, what, signal string) error {
	return consumererror.NewPermanent(fmt.Errorf("%d refused: %s travel as %s, and the receiver %q is in no %s pipeline; add it to one under service::pipelines",
		count, what, signal, r.settings.ID, signal))
}

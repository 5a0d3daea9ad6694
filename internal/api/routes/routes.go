// Package routes lists the routes that the components serve.
package routes

import (
	"slices"

	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/admin"
	"github.com/llmtrace/llmtrace/internal/api/braintrust"
	"github.com/llmtrace/llmtrace/internal/api/galileo"
	"github.com/llmtrace/llmtrace/internal/api/langwatch"
	"github.com/llmtrace/llmtrace/internal/api/mcp"
	"github.com/llmtrace/llmtrace/internal/api/native"
	"github.com/llmtrace/llmtrace/internal/api/otlphttp"
	"github.com/llmtrace/llmtrace/internal/api/pandaprobe"
	"github.com/llmtrace/llmtrace/internal/api/parea"
	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/ui"
)

// Handshakes lists the routes by which clients log in and find projects. The
// extension serves them, and so does a receiver with an endpoint of its own.
func Handshakes(lobby *api.Lobby) []api.Route {
	return slices.Concat[[]api.Route](
		braintrust.Handshake(lobby),
		parea.Handshake(lobby),
		pandaprobe.Handshake(lobby),
		langwatch.Handshake(lobby),
		galileo.Handshake(lobby),
	)
}

// Reads lists the other routes of the extension.
func Reads(engine *api.Engine, backend store.Store) []api.Route {
	return slices.Concat[[]api.Route](
		native.Routes(engine),
		mcp.Routes(engine),
		ui.Routes(engine),
		admin.Routes(backend),
		braintrust.Reads(engine),
		parea.Reads(engine),
		pandaprobe.Reads(engine),
		langwatch.Reads(engine),
		galileo.Reads(engine),
	)
}

// Writes lists the routes of the receiver.
func Writes(intake *api.Intake) []api.Route {
	return slices.Concat[[]api.Route](
		braintrust.Writes(intake),
		parea.Writes(intake),
		pandaprobe.Writes(intake),
		langwatch.Writes(intake),
		galileo.Writes(intake),
		otlphttp.Writes(intake),
	)
}

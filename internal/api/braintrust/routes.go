// Package braintrust serves Braintrust's project logs API and its logging SDK.
// A row is a span, and the row's id is the span's alias.
package braintrust

import (
	"net/http"
	"slices"

	"github.com/llmtrace/llmtrace/internal/access"
	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/wire"
)

// Handshake returns the login and project routes, and those that refuse what is not stored.
func Handshake(lobby *api.Lobby) []api.Route {
	d := directory{lobby}
	return api.WithFail(fail, slices.Concat(
		[]api.Route{
			{Pattern: "POST /api/apikey/login", Needs: api.AnyKey, Handle: login},
			{Pattern: "GET /version", Needs: api.AnyKey, Handle: d.version},
			{Pattern: "POST /api/project/register", Needs: api.AnyKey, Handle: d.register},
			{Pattern: "GET /api/project", Needs: api.AnyKey, Handle: d.describe},
			{Pattern: "GET /v1/project", Needs: api.AnyKey, Handle: d.list},
			{Pattern: "POST /v1/project", Needs: api.AnyKey, Handle: d.create},
			{Pattern: "GET /v1/project/{project_id}", Needs: api.AnyKey, Handle: d.get},
		},
		wire.NotStored("experiments", objectRoutes("experiment")...),
		wire.NotStored("datasets", objectRoutes("dataset")...),
		wire.NotStored("prompts", "GET /v1/prompt", "POST /v1/prompt"),
		wire.NotStored("attachments", "GET /attachment", "POST /attachment", "POST /attachment/status"),
		[]api.Route{{Pattern: "POST /btql", Needs: api.AnyKey, Handle: refuseBTQL}},
	)...)
}

// Reads returns the fetch routes.
func Reads(engine *api.Engine) []api.Route {
	handle := reader{engine}.fetch
	return api.WithFail(fail,
		api.Route{Pattern: "GET /v1/project_logs/{project_id}/fetch", Needs: access.Read, Handle: handle},
		api.Route{Pattern: "POST /v1/project_logs/{project_id}/fetch", Needs: access.Read, Handle: handle},
	)
}

// Writes returns the routes that take rows and feedback.
func Writes(intake *api.Intake) []api.Route {
	w := writer{intake}
	return api.WithFail(fail,
		api.Route{Pattern: "POST /logs3", Needs: access.Ingest, Handle: w.logs},
		api.Route{Pattern: "POST /v1/project_logs/{project_id}/insert", Needs: access.Ingest, Handle: w.insert},
		wire.FeedbackRoute("POST /v1/project_logs/{project_id}/feedback", w.feedback),
	)
}

func objectRoutes(kind string) []string {
	return []string{
		"POST /api/" + kind + "/register", "GET /v1/" + kind, "POST /v1/" + kind,
		"GET /v1/" + kind + "/{rest...}", "POST /v1/" + kind + "/{rest...}",
	}
}

func refuseBTQL(http.ResponseWriter, *http.Request) error {
	return wire.Invalid("", "llmtrace does not run BTQL; fetch the project's logs, or search with POST /api/v1/projects/{project}/traces/search")
}

func fail(w http.ResponseWriter, _ *http.Request, failure *api.Error) {
	// If the client has gone, there is nobody to tell.
	_ = api.WriteJSON(w, failure.Status, map[string]string{"message": failure.Error()})
}

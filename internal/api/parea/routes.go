// Package parea serves Parea's trace log API. A log is a span, and the log's
// trace_id is the span's alias.
package parea

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/llmtrace/llmtrace/internal/access"
	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/wire"
)

const (
	base  = "/api/parea/v1"
	scope = "llmtrace/parea"
)

// Handshake returns the project route, and those that refuse what is not stored.
func Handshake(lobby *api.Lobby) []api.Route {
	project := func(w http.ResponseWriter, r *http.Request) error { return ensureProject(lobby, w, r) }
	return api.WithFail(fail, slices.Concat(
		[]api.Route{{Pattern: "POST " + base + "/project", Needs: api.AnyKey, Handle: project}},
		wire.NotStored("experiments",
			"POST "+base+"/experiment", "POST "+base+"/experiments", "GET "+base+"/experiment/{rest...}", "POST "+base+"/experiment/{rest...}"),
		wire.NotStored("datasets", "POST "+base+"/collection", "GET "+base+"/collection/{rest...}", "POST "+base+"/testcases"),
		wire.NotStored("prompts", "POST "+base+"/completion", "POST "+base+"/deployed-prompt"),
		wire.NotStored("LangChain runs in Parea's format; send them over OTLP", "POST "+base+"/trace_log/langchain"),
	)...)
}

// Reads returns the routes that read logs.
func Reads(engine *api.Engine) []api.Route {
	rd := reader{engine}
	return api.WithFail(fail,
		api.Route{Pattern: "POST " + base + "/get_trace_logs", Needs: access.Read, Handle: rd.search},
		api.Route{Pattern: "GET " + base + "/trace_log/{trace_id}", Needs: access.Read, Handle: rd.get},
	)
}

// Writes returns the routes that take logs, changes to them, and feedback.
func Writes(intake *api.Intake) []api.Route {
	wr := newWriter(intake)
	return api.WithFail(fail,
		api.Route{Pattern: "POST " + base + "/trace_log", Needs: access.Ingest, Handle: wr.create},
		api.Route{Pattern: "PUT " + base + "/trace_log", Needs: access.Ingest, Handle: wr.editBy(addUpdate)},
		wire.FeedbackRoute("POST "+base+"/feedback", wr.editBy(addFeedback)),
	)
}

func ensureProject(lobby *api.Lobby, w http.ResponseWriter, r *http.Request) error {
	var body struct {
		Name string `json:"name"`
	}
	if err := api.ReadJSON(r, &body); err != nil {
		return err
	}
	project, created, err := lobby.EnsureProject(r.Context(), body.Name)
	if err != nil {
		return err
	}
	noteOpened(r.Context(), lobby, project)
	return api.WriteJSON(w, http.StatusOK, struct {
		Name       string `json:"name"`
		UUID       string `json:"uuid"`
		CreatedAt  string `json:"created_at"`
		WasCreated bool   `json:"was_created"`
	}{project.Name, project.ID, project.CreatedAt.String(), created})
}

type validationError struct {
	Loc  []string `json:"loc"`
	Msg  string   `json:"msg"`
	Type string   `json:"type"`
}

// fail answers as FastAPI does, with 422 for a bad request.
func fail(w http.ResponseWriter, _ *http.Request, failure *api.Error) {
	status, detail := failure.Status, wire.JSON(failure.Error())
	if status == http.StatusBadRequest {
		loc := slices.Compact(append([]string{"body"}, strings.Split(cmp.Or(failure.Field, "body"), ".")...))
		status, detail = http.StatusUnprocessableEntity, wire.JSON([]validationError{{loc, failure.Reason, "value_error"}})
	}
	// If the client has gone, there is nobody to tell.
	_ = api.WriteJSON(w, status, wire.Object{"detail": detail})
}

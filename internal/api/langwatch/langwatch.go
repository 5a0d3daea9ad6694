// Package langwatch serves LangWatch's REST API for traces and feedback.
package langwatch

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/llmtrace/llmtrace/internal/access"
	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/model"
)

const scopeName = "llmtrace/langwatch"

// Handshake returns no routes, since LangWatch's clients make none.
func Handshake(*api.Lobby) []api.Route { return nil }

// Reads returns the routes that read traces and annotations.
func Reads(engine *api.Engine) []api.Route {
	read := func(pattern string, handle func(http.ResponseWriter, *http.Request, *api.View) error) api.Route {
		return api.Route{Pattern: pattern, Needs: access.Read, Handle: func(w http.ResponseWriter, r *http.Request) error {
			view, err := engine.Open(r.Context(), ProjectOf(r, engine.Keys))
			if err != nil {
				return err
			}
			return handle(w, r, view)
		}}
	}
	return slices.Concat(
		api.WithFail(failSearch, read("POST /api/traces/search", search)),
		api.WithFail(failOlder, read("POST /api/trace/search", olderSearch)),
		api.WithFail(fail,
			read("GET /api/traces/{id}", getTrace),
			read("GET /api/trace/{id}", getTrace),
			read("GET /api/thread/{id}", getThread),
			read("GET /api/annotations", listAnnotations),
			read("GET /api/annotations/{id}", getAnnotation),
			read("GET /api/annotations/trace/{id}", getTraceAnnotations),
		))
}

// Writes returns the routes that take spans and feedback.
func Writes(intake *api.Intake) []api.Route {
	h := writer{intake}
	return slices.Concat(
		api.WithFail(failOlder,
			api.Route{Pattern: "POST /api/collector", Needs: access.Ingest, Handle: h.collect},
			api.Route{Pattern: "POST /api/track_event", Needs: access.Ingest, Handle: h.trackEvent},
			api.Route{Pattern: "POST /api/events/track", Needs: access.Ingest, Handle: h.trackEvent},
			refuse("POST /api/evaluations/batch/log_results", "this server stores traces, not experiments"),
			refuse("POST /api/experiment/", "this server stores traces, not experiments"),
			refuse("POST /api/dspy/", "this server stores traces, not experiments"),
			refuse("POST /api/dataset/", "this server stores traces, not datasets"),
			refuse("POST /api/scenario-events", "this server stores traces, not simulations"),
			refuse("POST /api/evaluations/", "this server does not run evaluators; send finished results to /api/collector"),
			refuse("POST /api/guardrails/", "this server does not run guardrails; send finished results to /api/collector"),
		),
		api.WithFail(fail,
			api.Route{Pattern: "PATCH /api/traces/{id}/metadata", Needs: access.Ingest, Handle: h.patchMetadata},
			api.Route{Pattern: "POST /api/annotations/trace/{id}", Needs: access.Annotate, Handle: h.addAnnotation},
			api.Route{Pattern: "PATCH /api/annotations/{id}", Needs: access.Annotate, Handle: h.editAnnotation},
			api.Route{Pattern: "DELETE /api/annotations/{id}", Needs: access.Annotate, Handle: h.removeAnnotation},
		))
}

type writer struct{ intake *api.Intake }

func (h writer) send(r *http.Request, parcel *api.Parcel) error {
	return h.intake.Send(r.Context(), ProjectOf(r, h.intake.Keys), parcel)
}

func refuse(pattern, reason string) api.Route {
	return api.Route{Pattern: pattern, Needs: api.AnyKey, Handle: func(http.ResponseWriter, *http.Request) error {
		return api.Errorf(http.StatusBadRequest, "", "%s", reason)
	}}
}

// ProjectOf returns the project that a LangWatch client's request names, or "".
func ProjectOf(r *http.Request, keys *access.Keyring) string {
	user, password, _ := r.BasicAuth()
	// The user name is the project only where the password is the key.
	if _, err := keys.Authenticate(password); err != nil || password == "" || user == password {
		user = ""
	}
	return cmp.Or(r.Header.Get("X-Project-Name"), user, r.Header.Get("X-Project-Id"))
}

// fault is one reason why a request is invalid.
type fault struct {
	Field   string `json:"field"`
	Message string `json:"message"`
}

type errorBody struct {
	Status  string   `json:"status,omitempty"`
	Error   string   `json:"error"`
	Message string   `json:"message"`
	Target  string   `json:"target,omitempty"`
	Fields  []string `json:"fields,omitempty"`
	Reasons []fault  `json:"reasons,omitempty"`
}

// invalid returns the error for a body that is JSON but breaks a rule.
func invalid(field, format string, args ...any) error {
	return api.Errorf(http.StatusUnprocessableEntity, field, format, args...)
}

func oneOf(field, value string, allowed ...string) error {
	if value == "" || slices.Contains(allowed, value) {
		return nil
	}
	return invalid(field, "must be one of %s, not %.100q", strings.Join(allowed, ", "), value)
}

// readBody decodes a request's body, and tells JSON that is malformed from JSON that is invalid.
func readBody[T any](r *http.Request, target *T) error {
	data, err := io.ReadAll(r.Body)
	if err != nil {
		return api.BodyError(err)
	}
	return decode("", data, target)
}

// decode reads the JSON that lies at a path in the body.
func decode[T any](path string, data []byte, target *T) error {
	err := json.Unmarshal(data, target)
	var wrongType *json.UnmarshalTypeError
	if !errors.As(err, &wrongType) {
		return api.BodyError(err)
	}
	return invalid(cmp.Or(strings.Trim(path+"."+wrongType.Field, "."), "body"), "%s", api.AsError(api.BodyError(err)).Reason)
}

func writeFaults(w http.ResponseWriter, status int, faults []fault) error {
	body := errorBody{Error: "validation_error", Target: "json", Reasons: faults}
	messages := make([]string, len(faults))
	for i, f := range faults {
		body.Fields, messages[i] = append(body.Fields, f.Field), f.Field+": "+f.Message
	}
	body.Message = strings.Join(messages, "; ")
	return api.WriteJSON(w, status, body)
}

func failSearch(w http.ResponseWriter, r *http.Request, failure *api.Error) {
	switch {
	case failure.Status == http.StatusUnprocessableEntity:
		_ = writeFaults(w, failure.Status, []fault{{failure.Field, failure.Reason}})
	case failure.Status == http.StatusBadRequest && failure.Field == "body":
		_ = api.WriteJSON(w, failure.Status, errorBody{Error: "malformed_request", Message: failure.Error()})
	default:
		fail(w, r, failure)
	}
}

// olderStatus is the status on every route but search, where nothing is a 422.
func olderStatus(failure *api.Error) int {
	if failure.Status == http.StatusUnprocessableEntity {
		return http.StatusBadRequest
	}
	return failure.Status
}

func fail(w http.ResponseWriter, _ *http.Request, failure *api.Error) {
	status := olderStatus(failure)
	_ = api.WriteJSON(w, status, errorBody{Status: "error", Error: http.StatusText(status), Message: failure.Error()})
}

// failOlder is for the routes whose clients show the field "error" of a 400.
func failOlder(w http.ResponseWriter, r *http.Request, failure *api.Error) {
	if olderStatus(failure) != http.StatusBadRequest {
		fail(w, r, failure)
		return
	}
	_ = api.WriteJSON(w, http.StatusBadRequest, errorBody{Error: failure.Error(), Message: failure.Error()})
}

func millis(t model.Time) int64 { return int64(t) / 1e6 }

func fromMillis(ms int64) model.Time { return model.Time(min(ms, math.MaxInt64/1_000_000) * 1e6) }

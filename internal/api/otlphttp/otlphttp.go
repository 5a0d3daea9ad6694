// Package otlphttp serves OTLP/HTTP on the paths that vendors' exporters use,
// and finds the project in each vendor's headers and attributes.
package otlphttp

import (
	"io"
	"mime"
	"net/http"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	"go.opentelemetry.io/collector/pdata/ptrace/ptraceotlp"

	"github.com/llmtrace/llmtrace/internal/access"
	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/server"
)

const (
	jsonType     = "application/json"
	protobufType = "application/x-protobuf"
)

// langwatchPrefix is the one base path on which a Basic user name is a project.
const langwatchPrefix = "/api/otel"

// prefixes are what vendors put before /v1/traces.
var prefixes = []string{
	langwatchPrefix, "", "/api", "/api/collector", // LangWatch
	"/otel",            // Braintrust and Galileo
	"/api/public/otel", // Langfuse
}

// Writes returns the OTLP routes.
func Writes(intake *api.Intake) []api.Route {
	h := handler{intake}
	routes := []api.Route{{Pattern: "POST /otel/traces", Needs: access.Ingest, Handle: h.traces}}
	for _, prefix := range prefixes {
		routes = append(routes,
			api.Route{Pattern: "POST " + prefix + "/v1/traces", Needs: access.Ingest, Handle: h.traces},
			api.Route{Pattern: "POST " + prefix + "/v1/logs", Needs: access.Ingest, Handle: h.logs},
			api.Route{Pattern: "POST " + prefix + "/v1/metrics", Needs: access.Ingest, Handle: refuseMetrics},
		)
	}
	return api.WithFail(server.FailOTLP, routes...)
}

type handler struct{ intake *api.Intake }

func (h handler) traces(w http.ResponseWriter, r *http.Request) error {
	request := ptraceotlp.NewExportRequest()
	fallback, err := h.read(r, request)
	if err != nil {
		return err
	}
	var refused refusals
	if err := h.sendTraces(r.Context(), request.Traces(), fallback, &refused); err != nil {
		return err
	}
	reply := ptraceotlp.NewExportResponse()
	if refused.count > 0 {
		reply.PartialSuccess().SetRejectedSpans(int64(refused.count))
		reply.PartialSuccess().SetErrorMessage(refused.first.Error())
	}
	return write(w, r, reply)
}

func (h handler) logs(w http.ResponseWriter, r *http.Request) error {
	request := plogotlp.NewExportRequest()
	to, err := h.read(r, request)
	if err != nil {
		return err
	}
	if err := h.sendLogs(r.Context(), request.Logs(), to); err != nil {
		return err
	}
	return write(w, r, plogotlp.NewExportResponse())
}

func refuseMetrics(http.ResponseWriter, *http.Request) error {
	return api.Errorf(http.StatusBadRequest, "", "this server stores traces and their logs, not metrics; turn off the metrics exporter")
}

type message interface {
	MarshalProto() ([]byte, error)
	MarshalJSON() ([]byte, error)
	UnmarshalProto([]byte) error
	UnmarshalJSON([]byte) error
}

func mediaType(r *http.Request) string {
	// A header that cannot be read is no known type.
	name, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return name
}

// read decodes the body, and returns where the headers say that it goes.
func (h handler) read(r *http.Request, into message) (destination, error) {
	decode := into.UnmarshalProto
	if name := mediaType(r); name == jsonType {
		decode = into.UnmarshalJSON
	} else if name != protobufType {
		return destination{}, api.Errorf(http.StatusUnsupportedMediaType, "Content-Type", "must be %s or %s", protobufType, jsonType)
	}
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return destination{}, api.BodyError(err)
	}
	if err := decode(body); err != nil {
		return destination{}, api.Errorf(http.StatusBadRequest, "body", "is not an OTLP export request in %s: %v", mediaType(r), err)
	}
	return h.destinationOf(r), nil
}

func write(w http.ResponseWriter, r *http.Request, reply message) error {
	encode := reply.MarshalProto
	if mediaType(r) == jsonType {
		encode = reply.MarshalJSON
	}
	data, err := encode()
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", mediaType(r))
	_, err = w.Write(data)
	return err
}

package e2e_test

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/llmtrace/llmtrace/internal/e2e"
)

const nativeProject = "/api/v1/projects/default"

func TestParquetExportOpensInAnotherReader(t *testing.T) {
	server := e2e.Start(t, e2e.Options{})
	corpus := server.IngestCorpus(t, "")
	server.OK(t, http.MethodPost, nativeProject+"/traces/"+corpus[0].TraceID+"/scores", `{"name":"quality","value":0.5}`)
	server.OK(t, http.MethodPost, nativeProject+"/traces/"+corpus[0].TraceID+"/scores", `{"name":"tone","label":"kind"}`)
	read := func(request string) gjson.Result {
		file := filepath.Join(t.TempDir(), "export.parquet")
		require.NoError(t, os.WriteFile(file, []byte(server.OK(t, http.MethodPost, nativeProject+"/export", `{"format":"parquet",`+request+`}`).Body), 0o600))
		return gjson.Parse(e2e.Node(t, "parquet", "read.mjs", "FILE="+file))
	}

	const selection = `"select":["trace_id","user_id","token_usage.total_tokens","cost.total","incomplete","score_names","scores.quality","input","started_at"]`
	file := read(selection)
	assert.JSONEq(t, `["trace_id: BYTE_ARRAY STRING", "user_id: BYTE_ARRAY STRING", "token_usage.total_tokens: INT64 INTEGER", "cost.total: DOUBLE",
		"incomplete: BOOLEAN", "score_names: LIST of BYTE_ARRAY STRING", "scores.quality: DOUBLE", "input: BYTE_ARRAY JSON",
		"started_at: INT64 TIMESTAMP MICROS UTC"]`, file.Get("columns").Raw)
	rows, want := file.Get("rows").Array(), server.OK(t, http.MethodPost, nativeProject+"/traces/search", `{`+selection+`}`).JSON("traces").Array()
	require.Len(t, rows, len(corpus))
	for i, row := range rows {
		for name, value := range row.Map() {
			if name == "started_at" {
				assert.WithinDuration(t, want[i].Get(name).Time(), value.Time(), time.Millisecond)
			} else {
				assert.JSONEq(t, want[i].Get(name).Raw, value.Raw, name)
			}
		}
	}

	spans := 0
	for _, sample := range corpus {
		spans += int(sample.SpanCount)
	}
	assert.Len(t, read(`"subject":"spans"`).Get("rows").Array(), spans)
}

func TestOTLPExportIntoAnEmptyServerGivesEqualTraces(t *testing.T) {
	source, copied := e2e.Start(t, e2e.Options{}), e2e.Start(t, e2e.Options{})
	corpus := source.IngestCorpus(t, "")
	source.OK(t, http.MethodPost, nativeProject+"/traces/"+corpus[0].TraceID+"/annotations", `{"id":"a","comment":"first"}`)
	source.OK(t, http.MethodPatch, nativeProject+"/traces/"+corpus[0].TraceID+"/annotations/a", `{"thumbs_up":true}`)
	for line := range strings.Lines(source.OK(t, http.MethodPost, nativeProject+"/export", `{"format":"otlp"}`).Body) {
		path := "/v1/traces"
		if gjson.Get(line, "resourceLogs").Exists() {
			path = "/v1/logs"
		}
		copied.OK(t, http.MethodPost, copied.OTLP+path, line)
	}
	storedAt := regexp.MustCompile(`"(inserted_at|updated_at)":"[^"]+"|"version":\d{16}`)
	for _, sample := range corpus {
		want, got := source.Trace(t, "default", sample.TraceID).Raw, copied.Trace(t, "default", sample.TraceID).Raw
		assert.Equal(t, storedAt.ReplaceAllString(want, ""), storedAt.ReplaceAllString(got, ""), sample.Name)
	}
}

package parea

import (
	"strings"

	"github.com/llmtrace/llmtrace/internal/api"
)

// skipped is a field that is not decoded.
type skipped struct{}

// UnmarshalJSON accepts anything.
func (*skipped) UnmarshalJSON([]byte) error { return nil }

// withoutEmbedding takes the names of embedded Go types out of the field that an error names.
func withoutEmbedding(err error) error {
	failure := *api.AsError(err)
	failure.Field = strings.TrimPrefix(strings.TrimPrefix(failure.Field, "traceLog."), "kept.")
	return &failure
}

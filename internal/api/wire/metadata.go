package wire

import (
	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/llmtrace/llmtrace/internal/model"
)

// MergeTraceMetadata makes a trace patch set these keys of the trace's metadata, and keep the others.
func MergeTraceMetadata(patch pcommon.Map, metadata model.Metadata) {
	rules := model.MergeRules{Merge: []string{model.AttrTraceMetadata}}
	for _, entry := range metadata {
		if entry.JSON[0] == '{' {
			rules.Replace = append(rules.Replace, []string{model.AttrTraceMetadata, entry.Key})
		}
	}
	PutJSON(patch, model.AttrTraceMetadata, JSON(metadata))
	PutJSON(patch, model.PatchRules, JSON(rules))
}

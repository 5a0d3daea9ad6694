// Package llmtrace holds the default configuration of the llmtrace collector.
// Its components are in the folders receiver, exporter and extension.
package llmtrace

import _ "embed" // for DefaultConfig

// DefaultConfig is config.yaml.
//
//go:embed config.yaml
var DefaultConfig string

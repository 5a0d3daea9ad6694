//go:generate go tool -modfile=../../tools/go.mod mdatagen metadata.yaml

// Package llmtraceexporter writes spans and their log records to the llmtrace extension's store.
package llmtraceexporter

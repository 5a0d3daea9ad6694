//go:generate go tool -modfile=../../tools/go.mod mdatagen metadata.yaml

// Package llmtraceextension owns the store of LLM traces and serves the APIs and pages over it.
package llmtraceextension

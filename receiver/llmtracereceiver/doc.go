//go:generate go tool -modfile=../../tools/go.mod mdatagen metadata.yaml

// Package llmtracereceiver turns the write protocols of LLM observability vendors into spans and log records.
package llmtracereceiver

package model

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"
	"go.opentelemetry.io/collector/pdata/pcommon"
)

// TraceKey identifies a trace within a project. It is the trace's OTLP id.
type TraceKey [16]byte

// KeyOf returns the key for a trace id in any form: the bytes of a hex id or
// a UUID, and a hash of anything else.
func KeyOf(traceID string) TraceKey {
	if len(traceID) == 32 || len(traceID) == 36 {
		if parsed, err := uuid.Parse(traceID); err == nil && parsed != uuid.Nil {
			return TraceKey(parsed)
		}
	}
	sum := sha256.Sum256([]byte(traceID))
	return TraceKey(sum[:16])
}

// String returns the key in lower-case hex.
func (k TraceKey) String() string { return hex.EncodeToString(k[:]) }

// SpanKeyOf returns the OTLP id for a span id in any form.
func SpanKeyOf(spanID string) pcommon.SpanID {
	var key pcommon.SpanID
	if len(spanID) == 16 {
		if _, err := hex.Decode(key[:], []byte(spanID)); err == nil && !key.IsEmpty() {
			return key
		}
	}
	sum := sha256.Sum256([]byte(spanID))
	return pcommon.SpanID(sum[:8])
}

// NameUUID returns a UUID, shaped as version 4, that depends only on the parts.
func NameUUID(parts ...string) string {
	return uuid.NewHash(sha256.New(), uuid.Nil, []byte(strings.Join(parts, "\x00")), 4).String()
}

// DefaultProject receives what names no project.
const DefaultProject = "default"

const maxProjectName = 200

// Project groups traces.
type Project struct {
	// ID is ProjectID(Name).
	ID        string `json:"id"`
	Name      string `json:"name"`
	CreatedAt Time   `json:"created_at"`
}

// ProjectID returns the UUID of the project with this name. It is the same on
// every server, so collectors need not agree on it.
func ProjectID(name string) string { return NameUUID("project", name) }

// CheckProjectName says why a name cannot be a project's.
func CheckProjectName(name string) error {
	switch {
	case strings.TrimSpace(name) == "":
		return errors.New("a project name must not be empty")
	case len(name) > maxProjectName:
		return fmt.Errorf("a project name must not be longer than %d bytes", maxProjectName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("a project name must be UTF-8 without control characters")
	}
	return nil
}

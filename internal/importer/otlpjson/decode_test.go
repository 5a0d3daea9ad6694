package otlpjson

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

var loose = map[string]string{
	`{"batches":[{"instrumentationLibrarySpans":[{"instrumentationLibrary":{}}]}]}`: `{"resourceSpans":[{"scopeSpans":[{"scope":{}}]}]}`,
	`{"span_id":"+/+/+/+/+/8=","parentSpanId":"-_-_-_-_-_8"}`:                       `{"spanId":"fbffbffbffbffbff","parentSpanId":"fbffbffbffbffbff"}`,
	`{"spanId":"ABCDEF0123456789","parentSpanId":""}`:                               `{"spanId":"abcdef0123456789","parentSpanId":""}`,
	`{"timeUnixNano":1.797727091000000001e18,"intValue":"12.0"}`:                    `{"timeUnixNano":1797727091000000001,"intValue":12}`,
	`{"kind":"3","flags":256.0,"code":"STATUS_CODE_OK"}`:                            `{"kind":3,"flags":256,"code":"STATUS_CODE_OK"}`,
	`{"a":null,"":1,"b":[null,2]}`:                                                  `{"b":[2]}`,
	`{"bytesValue":"\/w"}`:                                                          `{"bytesValue":"/w=="}`,
	`{"key":"traceId","value":{"stringValue":"batches"}}`:                           `{"key":"traceId","value":{"stringValue":"batches"}}`,
}

func TestNormalize(t *testing.T) {
	for text, want := range loose {
		strict, err := Normalize(nil, gjson.Parse(text))
		require.NoError(t, err)
		assert.Equal(t, want, string(strict))
	}
}

func FuzzRequest(f *testing.F) {
	for text := range loose {
		f.Add(`{"resourceSpans":[{"resource":{},"scopeSpans":[{"spans":[` + text + `]}]}],"resourceLogs":[{"scopeLogs":[{"logRecords":[` + text + `]}]}]}`)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !json.Valid([]byte(text)) {
			return
		}
		items, _ := Request(gjson.Parse(text))
		for _, item := range items {
			require.LessOrEqual(t, item.Offset+item.Size, len(text))
			require.True(t, item.Err != nil || item.Record.Origin != nil)
		}
		if strict, err := Normalize(nil, gjson.Parse(text)); err == nil {
			require.True(t, json.Valid(strict), "%s", strict)
		}
	})
}

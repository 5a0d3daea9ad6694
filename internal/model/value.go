package model

import (
	"encoding/base64"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
	"go.opentelemetry.io/collector/pdata/pcommon"
)

// MaxJSONDepth is how deep a value may nest before it is treated as text.
const MaxJSONDepth = 200

// AppendJSON appends value as valid JSON, whatever it holds: bad UTF-8 is
// replaced, NaN and infinities become strings, and bytes become base64.
func AppendJSON(out []byte, value pcommon.Value) []byte { return appendValue(out, value, 0) }

// AppendJSONMap appends attributes as a JSON object, as AppendJSON does.
func AppendJSONMap(out []byte, attributes pcommon.Map) []byte { return appendMap(out, attributes, 0) }

func appendValue(out []byte, value pcommon.Value, depth int) []byte {
	if depth > MaxJSONDepth {
		return AppendJSONString(out, "(nested too deeply)")
	}
	switch value.Type() {
	case pcommon.ValueTypeStr:
		return AppendJSONString(out, value.Str())
	case pcommon.ValueTypeInt:
		return strconv.AppendInt(out, value.Int(), 10)
	case pcommon.ValueTypeBool:
		return strconv.AppendBool(out, value.Bool())
	case pcommon.ValueTypeDouble:
		if number := value.Double(); math.IsNaN(number) || math.IsInf(number, 0) {
			return AppendJSONString(out, strconv.FormatFloat(number, 'g', -1, 64))
		}
		return append(out, value.AsString()...)
	case pcommon.ValueTypeBytes:
		return append(base64.StdEncoding.AppendEncode(append(out, '"'), value.Bytes().AsRaw()), '"')
	case pcommon.ValueTypeMap:
		return appendMap(out, value.Map(), depth+1)
	case pcommon.ValueTypeSlice:
		out = append(out, '[')
		for i, item := range value.Slice().All() {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendValue(out, item, depth+1)
		}
		return append(out, ']')
	default:
		return append(out, "null"...)
	}
}

func appendMap(out []byte, attributes pcommon.Map, depth int) []byte {
	out = append(out, '{')
	start := len(out)
	for key, value := range attributes.All() {
		if len(out) > start {
			out = append(out, ',')
		}
		out = appendValue(append(AppendJSONString(out, key), ':'), value, depth)
	}
	return append(out, '}')
}

// AppendJSONString appends text as a JSON string, replacing bad UTF-8.
func AppendJSONString(out []byte, text string) []byte {
	if !utf8.ValidString(text) {
		text = strings.ToValidUTF8(text, "\uFFFD")
	}
	return append(AppendEscaped(append(out, '"'), text, false), '"')
}

// putFields sets one attribute for each field of a JSON object. An inner object
// becomes JSON text, since the redaction processor does not look inside maps.
func putFields(attributes pcommon.Map, prefix string, object []byte) {
	for key, value := range gjson.ParseBytes(object).ForEach {
		attribute := attributes.PutEmpty(prefix + key.Str)
		if setValue(attribute, value); value.IsObject() {
			attribute.SetStr(string(AppendJSON(nil, attribute)))
		}
	}
}

func setValue(target pcommon.Value, value gjson.Result) {
	switch {
	case value.IsObject():
		fields := target.SetEmptyMap()
		for key, field := range value.ForEach {
			setValue(fields.PutEmpty(key.Str), field)
		}
	case value.IsArray():
		items := target.SetEmptySlice()
		for _, item := range value.ForEach {
			setValue(items.AppendEmpty(), item)
		}
	case value.IsBool():
		target.SetBool(value.Bool())
	case value.Type == gjson.String:
		target.SetStr(value.Str)
	case value.Type == gjson.Number:
		if whole, err := strconv.ParseInt(value.Raw, 10, 64); err == nil {
			target.SetInt(whole)
		} else {
			target.SetDouble(value.Num)
		}
	}
}

func stringAttr(attributes pcommon.Map, key string) string {
	if value, ok := attributes.Get(key); ok {
		return value.Str()
	}
	return ""
}

func boolAttr(attributes pcommon.Map, key string) bool {
	value, ok := attributes.Get(key)
	return ok && value.Bool()
}

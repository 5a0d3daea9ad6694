package server

import (
	"bytes"

	"google.golang.org/protobuf/encoding/protowire"
)

// measureJSON returns about how many values data holds, and how deep it nests. It does not validate.
func measureJSON(data []byte) (values, deepest int) {
	depth := 0
	for i := 0; i < len(data); i++ {
		switch data[i] {
		case '"':
			i = endOfString(data, i+1)
		case '{', '[':
			values, depth = values+1, depth+1
			deepest = max(deepest, depth)
		case '}', ']':
			depth = max(depth-1, 0)
		case ',':
			values++
		}
	}
	return values, deepest
}

// endOfString finds the first quote from start on that is not escaped.
func endOfString(data []byte, start int) int {
	for {
		length := bytes.IndexByte(data[start:], '"')
		if length < 0 {
			return len(data)
		}
		backslashes := 0
		for backslashes < length && data[start+length-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return start + length
		}
		start += length + 1
	}
}

// shape says which fields of a protobuf message hold messages, by field number.
type shape [16]*shape

// otlpRequest describes both trace and log requests, which differ only in their
// records, and there use different field numbers for messages.
var otlpRequest = func() *shape {
	value, leaf := &shape{}, &shape{}
	keyValue := &shape{2: value}
	value[5], value[6] = &shape{1: value}, &shape{1: keyValue}
	event, link := &shape{3: keyValue}, &shape{4: keyValue}
	record := &shape{5: value, 6: keyValue, 9: keyValue, 11: event, 13: link}
	scope, resource := &shape{3: keyValue}, &shape{1: keyValue, 3: {3: leaf, 4: leaf}}
	return &shape{1: {1: resource, 2: {1: scope, 2: record}}}
}()

// protobufDepth is past where the OTLP decoder gives up, so nothing deeper is ever allocated.
const protobufDepth = 1000

// countMessages returns about how many messages decoding data would allocate. It stops at a fault, as the decoder will.
func countMessages(data []byte, message *shape, depth int) int {
	count := 0
	for len(data) > 0 && depth < protobufDepth {
		number, kind, tagLength := protowire.ConsumeTag(data)
		if tagLength < 0 {
			break
		}
		length := protowire.ConsumeFieldValue(number, kind, data[tagLength:])
		if length < 0 {
			break
		}
		if kind == protowire.BytesType && int(number) < len(message) && message[number] != nil {
			inner, _ := protowire.ConsumeBytes(data[tagLength:])
			count += 1 + countMessages(inner, message[number], depth+1)
		}
		data = data[tagLength+length:]
	}
	return count
}

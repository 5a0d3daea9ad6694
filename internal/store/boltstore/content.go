package boltstore

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"unsafe"
)

// contentID names a shared string in a segment: its block's number, then its place there.
type contentID uint64

const (
	placeBits = 10
	// contentBlockBytes weighs compression against reading a dozen blocks for one trace.
	contentBlockBytes = 32 << 10
)

func (id contentID) block() uint32 { return uint32(id >> placeBits) }

func (id contentID) place() int { return int(id & (1<<placeBits - 1)) }

func appendIDs(out []byte, ids []contentID) []byte {
	var previous contentID
	for _, id := range ids {
		out, previous = binary.AppendVarint(out, int64(id-previous)), id
	}
	return out
}

const (
	// recentBytes bounds each of the two generations of remembered strings.
	recentBytes = 12 << 20
	// entryBytes is about what a map spends on an entry.
	entryBytes = 48
	// maxRemembered is the length above which a string is remembered by its SHA-256.
	maxRemembered = 16 << 10
)

// recent remembers where the strings in recent use are stored. It compares the
// strings themselves, so nothing can be made to collide. What it forgets is stored again.
type recent struct {
	young, old map[string]contentID
	bytes      int
	// latest finds a string by its address. A row's passages are mostly the very
	// strings that its records just shared, and this saves hashing them again.
	latest [256]struct {
		text string
		id   contentID
	}
}

// memoKey keeps the hashes of long strings apart from short strings of the same length.
func memoKey(text string) string {
	if len(text) <= maxRemembered && len(text) != sha256.Size {
		return text
	}
	sum := sha256.Sum256([]byte(text))
	return string(sum[:])
}

// find returns the id of text, calling add to store it if it has none.
func (r *recent) find(text string, add func(string) contentID) contentID {
	address := unsafe.StringData(text)
	slot := &r.latest[uint8(uintptr(unsafe.Pointer(address))>>4)^uint8(len(text))]
	if text == "" || len(slot.text) != len(text) || unsafe.StringData(slot.text) != address {
		slot.text, slot.id = text, r.findByContent(text, add)
	}
	return slot.id
}

// release lets go of the requests that the latest strings are part of.
func (r *recent) release() { clear(r.latest[:]) }

func (r *recent) findByContent(text string, add func(string) contentID) contentID {
	key := memoKey(text)
	id, ok := r.young[key]
	if ok {
		return id
	}
	if id, ok = r.old[key]; !ok {
		id = add(text)
	}
	if r.young == nil || r.bytes > recentBytes {
		r.old, r.young, r.bytes = r.young, make(map[string]contentID, len(r.young)), 0
	}
	// The text is usually a slice of a much larger attribute.
	r.young[strings.Clone(key)] = id
	r.bytes += len(key) + entryBytes
	return id
}

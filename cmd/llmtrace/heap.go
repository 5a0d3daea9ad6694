package main

import (
	"os"
	"runtime"
)

// headroomBytes is garbage that may gather before a collection. The live heap is
// small beside the requests that pass through it, so by default Go would collect
// every few requests.
const headroomBytes = 64 << 20

// withHeadroom runs work while an allocation that is never touched, and so
// takes no memory, counts towards the heap. Go's own settings turn it off.
func withHeadroom(work func() error) error {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return work()
	}
	defer runtime.KeepAlive(make([]byte, headroomBytes))
	return work()
}

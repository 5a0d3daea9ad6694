package clickhousestore

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/llmtrace/llmtrace/internal/store"
)

// These bound the encoded records that one commit takes, and that wait for one. A single request may exceed them.
const (
	commitBytes  = 32 << 20
	waitingBytes = 256 << 20
)

// request is one Append.
type request struct {
	arrivals []arrival
	bytes    int
	receipt  store.Receipt
	done     chan error
}

// arrival is a record on its way in. Its key is set once its trace is known.
type arrival = placedEntry

// queue gathers the requests that come during one commit into the next.
type queue struct {
	mu      sync.Mutex
	waiting []*request
	bytes   int
	// draining means that a goroutine is committing, and will take what waits.
	draining bool
}

// push adds a request, and reports whether the caller must start draining.
func (q *queue) push(r *request) (start bool, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes > 0 && q.bytes+r.bytes > waitingBytes {
		return false, fmt.Errorf("%w: %d MiB wait for ClickHouse", store.ErrOverloaded, q.bytes>>20)
	}
	q.waiting, q.bytes = append(q.waiting, r), q.bytes+r.bytes
	start, q.draining = !q.draining, true
	return start, nil
}

// take returns the requests of the next commit. With none, draining ends.
func (q *queue) take() []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	var group []*request
	for bytes := 0; len(q.waiting) > 0 && bytes < commitBytes; {
		next := q.waiting[0]
		q.waiting[0], q.waiting = nil, q.waiting[1:]
		group, bytes, q.bytes = append(group, next), bytes+next.bytes, q.bytes-next.bytes
	}
	q.draining = len(group) > 0
	return group
}

// Append implements store.Writer. After an error part of the records may be
// stored, since shards commit on their own; a retry completes them.
func (s *Store) Append(ctx context.Context, batches ...store.Batch) (store.Receipt, error) {
	if err := s.enter(); err != nil {
		return store.Receipt{}, err
	}
	defer s.calls.Done()
	admitted, refusals, err := s.options.Limits.Admit(ctx, s, batches)
	if err != nil || len(admitted) == 0 {
		return store.Receipt{Refusals: refusals}, err
	}
	r := &request{receipt: store.Receipt{Refusals: refusals}, done: make(chan error, 1)}
	for _, batch := range admitted {
		for _, record := range batch.Records {
			e := encodeRecord(record)
			r.arrivals, r.bytes = append(r.arrivals, arrival{address{project: batch.Project}, e}), r.bytes+len(e.data)
		}
	}
	start, err := s.queue.push(r)
	if err != nil {
		return store.Receipt{}, err
	}
	if start {
		s.calls.Go(s.drain)
	}
	select {
	case err := <-r.done:
		if err != nil {
			return store.Receipt{}, err
		}
		return r.receipt, nil
	case <-ctx.Done():
		return store.Receipt{}, ctx.Err()
	}
}

func (s *Store) drain() {
	for group := s.queue.take(); len(group) > 0; group = s.queue.take() {
		started := time.Now()
		err := s.transact(context.Background(), func(ctx context.Context, tx *transaction) error { return tx.append(ctx, group) })
		if err != nil {
			s.lastFailure.Store(&failure{err, time.Now()})
		} else if s.lastFailure.Store(nil); s.options.OnCommit != nil {
			s.options.OnCommit(time.Since(started))
		}
		for _, r := range group {
			r.done <- err
		}
	}
}

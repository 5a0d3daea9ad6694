// Package boltstore is the embedded store: a catalog and a series of segments,
// each a bbolt file. docs/storage.md describes the format.
package boltstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/shirou/gopsutil/v4/disk"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/store"
)

// Config says where the store lives and how it uses the disk.
type Config struct {
	Directory string
	// SegmentBytes is the size at which a segment is closed to writes. Zero is 128 MiB.
	SegmentBytes int64
	// MinFreeBytes is the free space below which new records are refused, so that
	// deletion and retention still have room. Zero is 256 MiB, or 5% of a smaller disk.
	MinFreeBytes int64
}

const (
	defaultSegmentBytes = 128 << 20
	defaultMinFreeBytes = 256 << 20
	// minSegments is how many segments a size limit is cut into, since whole ones are dropped.
	minSegments = 8

	cachedBlocks = 256
	cachedTraces = 1024
)

// Store implements store.Store.
type Store struct {
	*catalog
	config  Config
	options store.Options

	// turn is held to change anything below mu. Its holder may read those fields without mu.
	turn        chan struct{}
	lastVersion model.Version
	// writer appends to the last segment. It is nil while all segments are sealed.
	writer  *builder
	growing *lru.Cache[traceID, *growingTrace]
	// retired holds the path and the gone channel of segments that may still be on disk.
	retired []*segment

	queue queue
	// upkeep lets one rewrite run at a time. Take it before turn.
	upkeep sync.Mutex

	mu sync.RWMutex
	// segments is oldest first, and is replaced rather than changed.
	segments []*segment
	index    map[traceID]location
	// epoch counts the changes made since the store was opened, from 1.
	epoch      uint64
	writeError error

	closed    atomic.Bool
	blocks    *lru.Cache[blockID, *block]
	summaries *lru.Cache[traceID, lateSummary]
}

var _ store.Store = (*Store)(nil)

// Open opens the store in a folder, making both if need be.
func Open(config Config, options store.Options) (*Store, error) {
	config.SegmentBytes = cmp.Or(config.SegmentBytes, defaultSegmentBytes)
	if limit := options.Retention.MaxBytes; limit > 0 {
		config.SegmentBytes = min(config.SegmentBytes, limit/minSegments)
	}
	options.Limits = cmp.Or(options.Limits, store.DefaultLimits())
	if err := os.MkdirAll(config.Directory, 0o700); err != nil {
		return nil, unwritable(config.Directory, err)
	}
	s := &Store{config: config, options: options, turn: make(chan struct{}, 1), index: map[traceID]location{}, epoch: 1}
	// The sizes are positive, so these cannot fail.
	s.blocks, _ = lru.New[blockID, *block](cachedBlocks)
	s.growing, _ = lru.New[traceID, *growingTrace](cachedTraces)
	s.summaries, _ = lru.New[traceID, lateSummary](cachedTraces)
	var err error
	if s.catalog, err = openCatalog(config.Directory, &s.options); err != nil {
		return nil, err
	}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func unwritable(directory string, err error) error {
	return fmt.Errorf("cannot write to the data folder %s: %w; give this user the right to write there, or choose another with LLMTRACE_DATA or storage::directory", directory, err)
}

// Close implements store.Store. A segment that is being read closes when that read ends.
func (s *Store) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	s.upkeep.Lock()
	defer s.upkeep.Unlock()
	s.turn <- struct{}{}
	defer s.endTurn()
	s.seal()
	s.mu.Lock()
	segments := s.segments
	s.segments, s.index = nil, nil
	s.mu.Unlock()
	for _, segment := range segments {
		segment.release()
	}
	return s.db.Close()
}

// inTurn runs work as the only writer.
func (s *Store) inTurn(ctx context.Context, work func() error) error {
	select {
	case s.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer s.endTurn()
	if s.closed.Load() {
		return store.ErrClosed
	}
	return work()
}

func (s *Store) endTurn() { <-s.turn }

// Watermark implements store.Reader.
func (s *Store) Watermark(ctx context.Context) (version model.Version, err error) {
	err = s.inTurn(ctx, func() error {
		s.lastVersion = max(s.lastVersion, model.VersionAt(s.options.Clock()))
		version = s.lastVersion
		return nil
	})
	return version, err
}

// Status implements store.Keeper.
func (s *Store) Status(context.Context) store.Status {
	if s.closed.Load() {
		return store.Status{WriteError: store.ErrClosed, ReadError: store.ErrClosed}
	}
	noRoom := s.checkRoom()
	s.mu.RLock()
	defer s.mu.RUnlock()
	return store.Status{Bytes: totalSize(s.segments), WriteError: cmp.Or(noRoom, s.writeError)}
}

func (s *Store) checkRoom() error {
	// Where the free space cannot be learnt, a failing write tells instead.
	if usage, err := disk.Usage(s.config.Directory); err == nil && usage.Total > 0 {
		reserve := cmp.Or(uint64(s.config.MinFreeBytes), min(defaultMinFreeBytes, usage.Total/20))
		if usage.Free < reserve {
			return fmt.Errorf("%w: the disk is full: %d bytes are free, and %d are kept in reserve; free some space or set a retention limit",
				store.ErrUnavailable, usage.Free, reserve)
		}
	}
	return nil
}

// noteWrite records how a write went, and makes its failure retryable.
func (s *Store) noteWrite(err error) error {
	if err != nil {
		err = writeFailure(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writeError = err
	return err
}

func writeFailure(err error) error {
	if errors.Is(err, store.ErrUnavailable) {
		return err
	}
	return fmt.Errorf("%w: writing to disk failed: %w", store.ErrUnavailable, err)
}

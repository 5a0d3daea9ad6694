package llmtraceextension

import (
	"context"
	"errors"

	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/store/boltstore"
)

// StorageConfig says where traces are kept.
type StorageConfig struct {
	// Directory is the data folder.
	Directory string `mapstructure:"directory"`
	// SegmentBytes is the size at which a new file is begun. Zero is the store's default.
	SegmentBytes int64 `mapstructure:"segment_bytes"`
	// MinFreeBytes is the free disk space below which writes are refused. Zero is the store's default.
	MinFreeBytes int64 `mapstructure:"min_free_bytes"`
}

// Validate checks the settings.
func (c *StorageConfig) Validate() error {
	if c.Directory == "" {
		return errors.New("directory: it is required")
	}
	return errors.Join(notNegative("segment_bytes", c.SegmentBytes), notNegative("min_free_bytes", c.MinFreeBytes))
}

func (c *StorageConfig) open(_ context.Context, options store.Options) (store.Store, error) {
	return boltstore.Open(boltstore.Config{Directory: c.Directory, SegmentBytes: c.SegmentBytes, MinFreeBytes: c.MinFreeBytes}, options)
}

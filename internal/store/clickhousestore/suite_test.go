package clickhousestore_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/llmtrace/llmtrace/internal/store"
	"github.com/llmtrace/llmtrace/internal/store/clickhousestore/clickhousetest"
	"github.com/llmtrace/llmtrace/internal/store/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSuite(t *testing.T) {
	storetest.Run(t, func(t *testing.T, options store.Options) store.Store {
		return clickhousetest.Open(t, clickhousetest.NewConfig(t), options)
	})
}

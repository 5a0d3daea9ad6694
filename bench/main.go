// Command bench measures llmtrace and its peers as real processes on loopback,
// and prints the tables of docs/performance.md. Run it from this folder, on Linux.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

type settings struct {
	spans   int
	seed    uint64
	systems []string
	parts   []string
	// folder holds the binaries and every system's data.
	folder   string
	llmtrace string
}

func main() {
	var s settings
	flag.IntVar(&s.spans, "spans", 1_000_000, "how many spans to send; the variants send a tenth")
	flag.Uint64Var(&s.seed, "seed", 1, "the workload's seed")
	systems := flag.String("systems", "discard,llmtrace,clickhouse,jaeger", "what to measure; llmtrace-clickhouse is also known")
	parts := flag.String("parts", "main,extras,variants", "which tables to make")
	flag.StringVar(&s.folder, "folder", os.TempDir(), "where to put the data, which is removed afterwards; use a real disk")
	flag.StringVar(&s.llmtrace, "llmtrace", "", "a binary to measure in place of this checkout")
	flag.Parse()
	s.systems, s.parts = strings.Split(*systems, ","), strings.Split(*parts, ",")
	log.SetFlags(log.Ltime)
	if err := run(s); err != nil {
		log.Fatal(err)
	}
}

func run(s settings) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	const minSpans = 10 * spansPerRequest * inFlight
	if s.spans < minSpans {
		return fmt.Errorf("-spans: must be at least %d", minSpans)
	}
	if s.folder, err = filepath.Abs(s.folder); err != nil {
		return err
	}
	if s.folder, err = os.MkdirTemp(s.folder, "llmtrace-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(s.folder)
	b := &bench{settings: s, binaries: map[string]string{}}
	for _, name := range s.systems {
		if err := b.build(ctx, name); err != nil {
			return err
		}
	}
	fmt.Println(hardware())
	if slices.Contains(s.parts, "main") {
		if err := b.compare(ctx); err != nil {
			return err
		}
	}
	if slices.Contains(s.parts, "variants") {
		return b.variants(ctx)
	}
	return nil
}

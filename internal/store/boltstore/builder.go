package boltstore

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/llmtrace/llmtrace/internal/model"
	"github.com/llmtrace/llmtrace/internal/store/codec"
)

// draft is a row that is not written yet.
type draft struct {
	head head
	// summary and passages describe the whole trace. A late row has neither.
	summary  *model.Trace
	passages []string
	chunks   []codec.Chunk
	aliases  []aliasKey
}

const (
	recordBlockBytes  = 128 << 10
	summaryBlockBytes = 32 << 10
)

// builder turns drafts into the blocks of one segment.
type builder struct {
	segment *segment
	shared  recent
	// allowance is added to the size at which the segment is sealed. Without
	// it, a trace larger than a segment would be copied at every commit.
	allowance int64

	// rows and blocks count what is committed, and nextBlock what is staged too.
	rows, blocks, nextBlock uint32
	heads                   []head
	content                 *blockWriter
	records, summaries      *blockWriter
	table                   codec.Table
	ids                     []contentID
	puts                    []*put
	// staged is the size of the puts before compression.
	staged      int
	compressing sync.WaitGroup
}

type put struct{ bucket, key, value []byte }

func newBuilder(g *segment) (*builder, error) {
	b := &builder{segment: g, rows: uint32(len(g.heads)), content: newBlockWriter(), records: newBlockWriter(), summaries: newBlockWriter()}
	return b, g.view(func(tx *bolt.Tx) error {
		if last, _ := tx.Bucket(bucketContent).Cursor().Last(); last != nil {
			b.blocks = binary.BigEndian.Uint32(last) + 1
		}
		b.nextBlock = b.blocks
		return nil
	})
}

// add stages a row and returns its number.
func (b *builder) add(d *draft) uint32 {
	row := b.rows + uint32(len(b.heads))
	b.heads = append(b.heads, d.head)

	for _, chunk := range d.chunks {
		b.records.data = binary.AppendVarint(b.records.data, int64(d.head.version-chunk.Version))
		b.records.data = binary.AppendUvarint(b.records.data, uint64(len(chunk.Strings)))
		b.records.data = appendIDs(b.records.data, b.share(chunk.Strings))
		b.records.data = codec.AppendBytes(b.records.data, chunk.Skeleton)
	}
	b.records.endItem()
	if len(b.records.data) >= recordBlockBytes {
		b.endRecords()
	}

	if d.summary != nil {
		b.summaries.data = codec.AppendSummary(b.summaries.data, &b.table, d.summary)
	}
	b.summaries.endItem()
	passages := b.share(d.passages)
	slices.Sort(passages)
	b.summaries.data = appendIDs(b.summaries.data, slices.Compact(passages))
	b.summaries.endItem()
	if len(b.summaries.data) >= summaryBlockBytes {
		b.endSummaries()
	}

	for _, alias := range d.aliases {
		b.putAlias(alias, row)
	}
	return row
}

func (b *builder) putAlias(alias aliasKey, row uint32) {
	b.puts = append(b.puts, &put{bucketAliases, alias[:], numberKey(row)})
}

// share returns the ids of texts, in a slice that the next call reuses.
func (b *builder) share(texts []string) []contentID {
	b.ids = b.ids[:0]
	for _, text := range texts {
		b.ids = append(b.ids, b.shared.find(text, b.addContent))
	}
	return b.ids
}

func (b *builder) addContent(text string) contentID {
	// A large string gets a block of its own, so that its neighbours stay cheap to read.
	if len(text) > contentBlockBytes {
		b.endContent()
	}
	id := contentID(b.nextBlock)<<placeBits | contentID(len(b.content.ends))
	b.content.data = append(b.content.data, text...)
	b.content.endItem()
	if len(b.content.data) >= contentBlockBytes || len(b.content.ends) == 1<<placeBits {
		b.endContent()
	}
	return id
}

// stage adds a value that is made in the background.
func (b *builder) stage(bucket []byte, key uint32, size int, value func() []byte) {
	p := &put{bucket: bucket, key: numberKey(key)}
	b.puts, b.staged = append(b.puts, p), b.staged+size
	b.compressing.Go(func() { p.value = withChecksum(value()) })
}

func (b *builder) endContent() {
	if w := b.content; len(w.ends) > 0 {
		b.stage(bucketContent, b.nextBlock, len(w.data), func() []byte {
			return w.compressTo(codec.AppendBytes(make([]byte, 0, len(w.data)*3/4), []byte(bloomOf(w))))
		})
		b.content, b.nextBlock = newBlockWriter(), b.nextBlock+1
	}
}

// lastRow keys a block of rows, so that a seek for any of its rows finds it.
func (b *builder) lastRow() uint32 { return b.rows + uint32(len(b.heads)) - 1 }

func (b *builder) endRecords() {
	if w := b.records; len(w.ends) > 0 {
		b.stage(bucketRecords, b.lastRow(), len(w.data), func() []byte { return w.compressTo(make([]byte, 0, len(w.data)/4)) })
		b.records = newBlockWriter()
	}
}

// endSummaries leaves the block uncompressed, since scans read it in place. Its last item is the string table.
func (b *builder) endSummaries() {
	if w := b.summaries; len(w.ends) > 0 {
		w.data = b.table.Flush(w.data)
		w.endItem()
		value := withChecksum(append(make([]byte, 0, len(w.data)+2*len(w.ends)+16), w.finish()...))
		b.puts, b.staged = append(b.puts, &put{bucketSummaries, numberKey(b.lastRow()), value}), b.staged+len(value)
		w.data, w.ends = w.data[:0], w.ends[:0]
	}
}

// commit writes what is staged, and returns the new heads. After a failure nothing is staged.
func (b *builder) commit() ([]head, error) {
	b.endContent()
	b.endRecords()
	b.endSummaries()
	b.shared.release()
	heads, puts := b.heads, b.puts
	b.heads, b.puts, b.staged = nil, nil, 0
	if len(heads) > 0 {
		puts = append(puts, &put{bucketHeads, numberKey(b.rows), withChecksum(appendHeads(nil, heads))})
	}
	b.compressing.Wait()
	// bbolt splits pages only at commit, so many keys in random order would take quadratic time.
	slices.SortStableFunc(puts, func(a, b *put) int { return bytes.Compare(a.key, b.key) })
	err := b.segment.update(func(tx *bolt.Tx) error {
		for _, p := range puts {
			bucket := tx.Bucket(p.bucket)
			if !bytes.Equal(p.bucket, bucketAliases) {
				bucket.FillPercent = 1
			}
			if err := bucket.Put(p.key, p.value); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		b.nextBlock, b.shared = b.blocks, recent{}
		return nil, err
	}
	b.rows, b.blocks = b.rows+uint32(len(heads)), b.nextBlock
	b.segment.commits++
	return heads, nil
}

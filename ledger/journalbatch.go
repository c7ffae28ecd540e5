package ledger

import (
	"encoding/binary"
	"fmt"

	"github.com/mibft/mib/wire"
)

// Small records share buffers of this size.
const journalChunkSize = 8 << 10

// JournalBatch gathers records that become durable together. It is for one
// goroutine at a time, and is empty again after Commit or Discard.
type JournalBatch struct {
	ledger  *Ledger
	drafts  []draft
	buffers []*wire.Buffer
	size    int
}

// A draft holds a batch's records of one epoch, each after its length as a uvarint.
type draft struct {
	epoch uint64
	runs  [][]byte
}

// NewJournalBatch returns an empty batch.
func (l *Ledger) NewJournalBatch() *JournalBatch { return &JournalBatch{ledger: l} }

// Add copies one record, made of head and then body.
func (b *JournalBatch) Add(epoch uint64, head, body []byte) {
	d := b.draft(epoch)
	size := len(head) + len(body)
	room := binary.MaxVarintLen64 + size
	if last := len(d.runs) - 1; last < 0 || cap(d.runs[last])-len(d.runs[last]) < room {
		buffer := wire.GetBuffer(max(room, journalChunkSize))
		b.buffers, d.runs = append(b.buffers, buffer), append(d.runs, buffer.B[:0])
	}
	run := &d.runs[len(d.runs)-1]
	b.size -= len(*run)
	*run = append(append(binary.AppendUvarint(*run, uint64(size)), head...), body...)
	b.size += len(*run)
}

func (b *JournalBatch) draft(epoch uint64) *draft {
	for i := len(b.drafts) - 1; i >= 0; i-- {
		if b.drafts[i].epoch == epoch {
			return &b.drafts[i]
		}
	}
	b.drafts = append(b.drafts, draft{epoch: epoch})
	return &b.drafts[len(b.drafts)-1]
}

// Commit makes the records durable, all or none, along with every earlier Apply.
func (b *JournalBatch) Commit() error {
	defer b.Discard()
	if b.size > maxBlobSize {
		return fmt.Errorf("ledger refuses a journal batch of %d bytes: the limit is %d", b.size, maxBlobSize)
	}
	return b.ledger.commitJournal(b.drafts, b.size > maxInlineJournal)
}

// Discard drops the records.
func (b *JournalBatch) Discard() {
	for _, buffer := range b.buffers {
		buffer.Release()
	}
	*b = JournalBatch{ledger: b.ledger}
}

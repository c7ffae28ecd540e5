package ledger

import (
	"fmt"

	"github.com/mibft/mib/ledger/block"
)

// Scan visits up to limit transactions from a log index on, and stops early at
// the end of the log or at visit's first error, which it returns. The id and tx
// are valid only during the call. It holds about 256 KiB and one transaction,
// whatever the size of the blocks.
func (l *Ledger) Scan(from uint64, limit int, visit func(index, height uint64, id *block.ID, tx []byte) error) error {
	if err := l.enter(); err != nil {
		return err
	}
	l.leave()
	end := l.view.Load().Head.End()
	if from < end {
		end = from + min(end-from, uint64(max(limit, 0)))
	}
	var e entry
	for ; from < end; from = e.header.End() {
		if v := l.view.Load(); from < v.FirstIndex {
			return v.pruned(fmt.Sprintf("log index %d", from))
		}
		var err error
		if e, err = l.entryAfter(&e, from); err != nil {
			return err
		}
		if err := l.scanBlock(&e, from, min(end, e.header.End()), visit); err != nil {
			return err
		}
	}
	return nil
}

// entryAfter returns the block that holds index, which is most likely the one
// after previous.
func (l *Ledger) entryAfter(previous *entry, index uint64) (entry, error) {
	if previous.header.Height > 0 {
		e, err := l.entry(previous.header.Height + 1)
		if err == nil && e.header.FirstIndex == index && e.header.Count > 0 {
			return e, nil
		}
	}
	return l.entryOf(index)
}

func (l *Ledger) scanBlock(e *entry, from, end uint64, visit func(index, height uint64, id *block.ID, tx []byte) error) (err error) {
	height, first := e.header.Height, uint32(from-e.header.FirstIndex)
	body, idList := l.newCursor(&l.bodies, height, &e.body), l.newCursor(&l.ids, height, &e.ids)
	defer body.close()
	defer idList.close()
	skipTxs, skipIDs := body.seek(first), idList.seek(first)
	var txs, ids, tx []byte
	for index := from; index < end; index++ {
		if len(txs) == 0 {
			if txs, err = nextTxs(&body); err != nil {
				return err
			}
			for ; skipTxs > 0; skipTxs-- {
				_, txs = block.NextTx(txs)
			}
		}
		if len(ids) == 0 {
			if ids, err = idList.next(); err != nil {
				return err
			}
			ids, skipIDs = ids[int(skipIDs)*idSize:], 0
		}
		tx, txs = block.NextTx(txs)
		if err := visit(index, height, (*block.ID)(ids), tx); err != nil {
			return err
		}
		ids = ids[idSize:]
	}
	return nil
}

// nextTxs returns the next piece of a body as a valid batch.
func nextTxs(body *cursor) ([]byte, error) {
	want := body.pieces[0].count
	txs, err := body.next()
	if err != nil {
		return nil, err
	}
	if size, count := takeTxs(txs, len(txs)); size != len(txs) || count != want {
		return nil, forged(body.height, errBadBody)
	}
	return txs, nil
}

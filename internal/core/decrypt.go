package core

import (
	"fmt"

	"github.com/mibft/mib/internal/core/compress"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

type openingPhase uint8

const (
	sealed openingPhase = iota
	unsealing
	opened
)

// opening is an epoch's way from accepted ciphertexts to batches.
type opening struct {
	phase   openingPhase
	shares  collector
	content *content // from phase opened until the block takes it
}

// content is the memory behind a block.
type content struct {
	batches []batch
	ids     []block.ID // of all the batches, in order
	records bool       // it may hold control records
}

// batch is one proposer's valid transactions.
type batch struct {
	proposer int
	txs      int
	buffer   *wire.Buffer
}

func (c *Core) takeIDs() []block.ID {
	last := len(c.spareIDs) - 1
	if last < 0 {
		return nil
	}
	ids := c.spareIDs[last]
	c.spareIDs = c.spareIDs[:last]
	return ids
}

func (c *Core) release(x *content) {
	if x == nil {
		return
	}
	for _, b := range x.batches {
		b.buffer.Release()
	}
	if cap(x.ids) > 0 && len(c.spareIDs) < c.cfg.Overlap {
		c.spareIDs = append(c.spareIDs, x.ids[:0])
	}
}

func (c *Core) onDecryptShares(e *epoch, from int, shares []byte) {
	if len(shares) > threshold.MaxSharesSize(c.cfg.N) {
		c.accuse(from, protocol.Malformed)
		return
	}
	e.opening.shares.put(from, shares)
	c.collect(e, &e.opening.shares)
}

// advanceOpening releases the own decryption shares once every accepted
// broadcast is here. This epoch's subset and all earlier ones are fixed.
func (c *Core) advanceOpening(e *epoch) {
	if e.opening.phase != sealed {
		return
	}
	for proposer := range e.slots {
		if e.accepted.Has(proposer) && !e.slots[proposer].broadcast.Delivered() {
			return
		}
	}
	e.opening.phase = unsealing
	ciphertexts := make([][]byte, c.cfg.N)
	for proposer := range e.slots {
		if e.accepted.Has(proposer) && len(e.slots[proposer].broadcast.Value()) > 0 {
			ciphertexts[proposer] = e.slots[proposer].broadcast.Value()
		}
	}
	var key threshold.Opening
	var err error
	run := func() { key, err = c.cfg.Suite.Open(e.number, ciphertexts) }
	c.start(&Job{Stage: StageDecrypt, epoch: e, run: run, finish: func() {
		if err != nil {
			c.fail(fmt.Errorf("making the decryption shares of epoch %d: %w", e.number, err))
			return
		}
		if shares := key.Shares(); shares != nil {
			c.postShares(e, shares)
		}
		if e.number <= c.tip.Height {
			return // the block is here; the shares were for others
		}
		k := &e.opening.shares
		k.stage, k.fault = StageDecrypt, protocol.BadDecryptionShare
		k.verifier, k.complete = key, func() { c.decrypt(e, key, ciphertexts) }
		c.collect(e, k)
	}})
}

// decrypt opens and hashes the batches, in the order that the block has them.
func (c *Core) decrypt(e *epoch, key threshold.Opening, ciphertexts [][]byte) {
	x := &content{ids: c.takeIDs()}
	var faults []protocol.Fault
	job := &Job{Stage: StageDecrypt, epoch: e}
	job.run = func() {
		for i := range uint64(c.cfg.N) {
			proposer := int((e.number + i) % uint64(c.cfg.N))
			if ciphertexts[proposer] == nil {
				continue
			}
			buffer, fault := c.openBatch(key, proposer, len(ciphertexts[proposer]))
			if buffer == nil {
				faults = append(faults, protocol.Fault{Replica: proposer, Kind: fault})
				continue
			}
			before := len(x.ids)
			x.ids, x.records = block.AppendIDs(x.ids, buffer.B), x.records || holdsRecord(buffer.B)
			x.batches = append(x.batches, batch{proposer, len(x.ids) - before, buffer})
			job.HashedBytes += len(buffer.B)
		}
		job.Txs = len(x.ids)
	}
	job.finish = func() {
		c.accuseAll(faults)
		for i := range e.slots {
			e.slots[i].broadcast.DropValue()
		}
		e.opening.phase, e.opening.content = opened, x
		c.endStage(e, StageDecrypt)
	}
	c.start(job)
}

// openBatch returns nil for a proposal that counts as empty. That depends on
// the ciphertext alone, so it is the same on every replica.
func (c *Core) openBatch(key threshold.Opening, proposer, size int) (*wire.Buffer, protocol.FaultKind) {
	if !key.Valid(proposer) {
		return nil, protocol.BadCiphertext
	}
	size -= c.cfg.Suite.Overhead()
	if size > c.cfg.MaxBatch.Bytes {
		return nil, protocol.BadBatch
	}
	buffer := wire.GetBuffer(size)
	if !key.Decrypt(buffer.B, proposer) {
		buffer.Release()
		return nil, protocol.BadCiphertext
	}
	if c.cfg.Compress {
		var err error
		if buffer, err = compress.Expand(buffer, c.cfg.MaxBatch.Bytes); err != nil {
			return nil, protocol.BadBatch
		}
	}
	if _, err := block.CountTxs(buffer.B, c.cfg.MaxBatch.Txs); err != nil {
		buffer.Release()
		return nil, protocol.BadBatch
	}
	return buffer, ""
}

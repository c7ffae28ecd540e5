package core

import (
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// MaxFrames returns the longest frame that a correct replica sends on each lane.
func (c *Core) MaxFrames() (limits [wire.LaneCount]int) {
	limits[wire.LaneVotes] = 2 * packetBytes
	limits[wire.LaneShards] = 2*wire.MaxHeadSize + max(c.code.MaxShard(), c.cfg.MaxBatch.Bytes)
	perBlock := largestBlock(c.cfg.N, c.cfg.MaxBatch.Txs, c.cfg.MaxBatch.Bytes)
	if seat := c.cfg.Seat; seat != nil {
		for _, g := range seat.Chain.All() {
			perBlock = max(perBlock, largestBlock(g.N(), g.MaxBatchTxs, g.MaxBatchBytes))
		}
	}
	limits[wire.LaneBlocks] = wire.MaxHeadSize + replyBytes + perBlock
	return limits
}

func largestBlock(n, batchTxs, batchBytes int) int {
	return block.HeaderSize + 128*(n+1) + n*max(batchBytes, batchTxs*len(block.ID{}))
}

// Code returns the cluster's erasure code.
func (c *Core) Code() *rbc.Code { return c.code }

// Receive takes over a frame from an authenticated peer.
func (c *Core) Receive(from int, frame *wire.Buffer) {
	var m wire.Message
	c.spend(from, frameCost)
	for data := frame.B; len(data) > 0 && !c.members.winding.begun; {
		rest, err := m.Decode(data)
		if err != nil || int(m.Proposer) >= c.cfg.N || m.Kind.Version() > c.peers[from].version {
			c.accuse(from, protocol.Malformed)
			c.spend(from, int64(len(data)))
			break
		}
		if len(rest) == 0 && len(data) == len(frame.B) {
			// Alone in its frame, a message can be kept without a copy.
			c.dispatch(from, &m, frame)
			return
		}
		c.dispatch(from, &m, nil)
		data = rest
	}
	frame.Release()
}

// dispatch owns frame, which is nil if m has to be copied to be kept.
func (c *Core) dispatch(from int, m *wire.Message, frame *wire.Buffer) {
	c.spendOn(from, m)
	if !c.heeds(from, m.Kind) {
		c.unheeded(from, m)
		frame.Release()
		return
	}
	switch m.Kind {
	case wire.KindInit, wire.KindWitness, wire.KindWitnessRoot, wire.KindReady, wire.KindLearn:
		if e := c.admitted(from, m.Epoch); e != nil {
			c.onBroadcast(e, from, m, frame)
			return
		}
	case wire.KindWhole:
		c.onWhole(from, m, frame)
		return
	case wire.KindBlocks:
		if !c.onRepairReply(from, m) {
			c.onBlocks(from, m, frame)
			return
		}
	case wire.KindSnapshots, wire.KindGetChunk, wire.KindChunk:
		c.onSnapshotMessage(from, m)
	case wire.KindStatus:
		c.onStatus(from, m.Status())
	case wire.KindHandOver:
		c.onHandOver(from, m.HandOver())
	case wire.KindFetch:
		c.onFetch(from, m.Epoch, m.Round)
	case wire.KindFetchIDs:
		c.onFetchIDs(from, m.Epoch, m.Round)
	case wire.KindIDs:
		c.onRepairReply(from, m)
		if !c.skipping.lists.Receive(from, m) {
			c.spend(from, int64(len(m.Body)))
		}
	case wire.KindRecord:
		c.onRecord(from, m.Body)
	case wire.KindSuccession:
		c.onSuccession(from, m.Body)
	case wire.KindFetchChanges:
		c.onFetchChanges(from, m.Epoch)
	case wire.KindChanges:
		c.onChanges(from, m)
	case wire.KindYouSigned:
		c.onYouSigned(from, m)
	case wire.KindSignature:
		c.onSignature(from, m.Epoch, m.Body)
	case wire.KindProposal, wire.KindDealing, wire.KindComplaint, wire.KindSetSignature, wire.KindFounded, wire.KindWantDealing:
		c.accuse(from, protocol.WrongRole)
	default:
		if e := c.admitted(from, m.Epoch); e != nil {
			c.dispatchSmall(e, from, m)
		}
	}
	frame.Release()
}

func (c *Core) dispatchSmall(e *epoch, from int, m *wire.Message) {
	switch m.Kind {
	case wire.KindHave:
		c.onHave(e, from, m)
	case wire.KindWant:
		c.onWant(e, from, m.Proposer)
	case wire.KindCoinShare:
		c.onCoinShare(e, from, m)
	case wire.KindDecryptShares:
		c.onDecryptShares(e, from, m.Body)
	default:
		e.slots[m.Proposer].agreement.Handle(from, m, &c.agreementStep)
		c.afterAgreement(e, int(m.Proposer))
	}
}

// admitted returns the open epoch that a peer speaks of, or nil.
func (c *Core) admitted(from int, number uint64) *epoch {
	switch {
	case number <= c.stable || !c.runs(number):
		return nil
	case number > c.windowEnd():
		// The window never shrinks within a connection, so the peer was not told this.
		c.accuse(from, protocol.BeyondWindow)
		return nil
	}
	return c.open(number)
}

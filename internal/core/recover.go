package core

import (
	"fmt"

	"github.com/mibft/mib/internal/core/compress"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

// Ledger is the state of the disk at start.
type Ledger struct {
	Head                      block.Header // block.Genesis if there is no block
	Certified, Stable, Oldest uint64
	FirstID                   uint64 // the first log index whose ID it has
}

// New returns a core that goes on from a ledger. Give it the journal's records
// through Restore before any other input.
func New(cfg Config, ledger Ledger) (*Core, error) {
	if err := compress.CheckLibrary(); err != nil && cfg.Compress {
		return nil, err
	}
	q := cfg.Protocol.Quorum(cfg.N, cfg.F)
	code, err := rbc.NewCode(cfg.Protocol.Broadcast, q, cfg.MaxBatch.Bytes+cfg.Suite.Overhead())
	if err != nil {
		return nil, err
	}
	if next := cfg.Window.Next(); next != ledger.Head.End() {
		return nil, fmt.Errorf("the duplicate window ends at index %d but the ledger at %d", next, ledger.Head.End())
	}
	peers := cfg.N
	if cfg.Seat != nil {
		peers = cfg.Seat.Peers()
	}
	c := &Core{
		cfg: cfg, q: q, code: code,
		pool:  mempool.New(cfg.N, cfg.Self, cfg.Window, cfg.DuplicateWindow, cfg.Random),
		peers: make([]peer, peers),
		tip:   ledger.Head, stored: ledger.Head,
		certified: ledger.Certified, servable: ledger.Certified, stable: ledger.Stable, oldest: ledger.Oldest,
		catchUp: catchUp{ready: map[uint64]*heldBlock{}},
	}
	c.ranks.stale = true
	c.rollback.startHeight = c.tip.Height
	c.startMembers()
	c.startSkipping(ledger.FirstID)
	c.startSnapshots()
	// Blocks that lack a certificate collect signatures again.
	for height := c.certified + 1; height <= c.tip.Height; height++ {
		header, _, err := cfg.Disk.Header(height)
		if err != nil {
			return nil, err
		}
		c.unsealed = append(c.unsealed, c.newSeal(&header))
		c.sign(&header)
	}
	return c, nil
}

// Restore takes back one journal record, in the order of writing.
func (c *Core) Restore(record []byte) error {
	var m wire.Message
	if _, err := m.Decode(record); err != nil {
		return fmt.Errorf("journal record: %w", err)
	}
	if int(m.Proposer) >= c.cfg.N {
		return fmt.Errorf("journal record of epoch %d names replica %d of %d", m.Epoch, m.Proposer, c.cfg.N)
	}
	if m.Epoch <= c.stable || !c.runs(m.Epoch) {
		return nil
	}
	// Rejoining drops the blocks without a certificate, up to W of them, and not the own journal.
	if w := uint64(c.cfg.Overlap); m.Epoch > max(c.tip.Height+w, c.certified+2*w) {
		return fmt.Errorf("journal record of epoch %d lies too far past the ledger's block %d: the data folder is damaged", m.Epoch, c.tip.Height)
	}
	// The epoch may lie past the window, whose last move was lost with the
	// power. Its promises hold all the same.
	e := c.open(m.Epoch)
	proposer := int(m.Proposer)
	switch m.Kind {
	case wire.KindProposal:
		return c.restoreProposal(e, m.Body)
	case wire.KindWitness, wire.KindReady:
		if err := e.slots[proposer].broadcast.Restore(&m, &c.broadcastStep); err != nil {
			return fmt.Errorf("journal record of epoch %d and proposer %d: %w: the data folder is damaged", m.Epoch, proposer, err)
		}
		c.afterBroadcast(e, proposer)
	case wire.KindVote, wire.KindBVal, wire.KindAux, wire.KindConf, wire.KindFinish:
		// Each round has left a record, so none is more than one past those before it.
		if int64(m.Round) > int64(e.slots[proposer].agreement.Rounds()) {
			return fmt.Errorf("journal record of epoch %d skips to round %d: the data folder is damaged", m.Epoch, m.Round)
		}
		e.slots[proposer].agreement.Restore(&m, &c.agreementStep)
		c.afterAgreement(e, proposer)
	default:
		return fmt.Errorf("journal record of epoch %d is a %v, which is never journaled", m.Epoch, m.Kind)
	}
	return nil
}

func (c *Core) restoreProposal(e *epoch, ciphertext []byte) error {
	if e.proposed {
		return fmt.Errorf("journal record of epoch %d is a second proposal: the data folder is damaged", e.number)
	}
	word := c.code.NewCodeword(len(ciphertext))
	copy(word.Value(), ciphertext)
	if err := c.code.Encode(word); err != nil {
		word.Release()
		return err
	}
	e.proposed = true
	c.disperse(e, word)
	return nil
}

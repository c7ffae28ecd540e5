package core

import (
	"slices"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// A replica signs a block only once it is durable. So its own signature on a block
// that its ledger lacked at start, and that it has not signed since, proves that the
// ledger is an old copy. Only the replica can have made that signature, so no peer
// can fake the proof.
type rollback struct {
	startHeight uint64
	firstSigned uint64 // the first block above startHeight that it signed in this run, or 0
	proved      uint64 // the height of the proof, or 0

	recent []block.Header // the last blocks, which the peers' signatures are about
}

// signed is the last that a peer has signed, kept to show it. Nobody but the peer
// needs to check that.
type signed struct {
	height    uint64
	proof     [len(block.Hash{}) + 64]byte // the header's hash, and the signature
	early     uint64                       // a later block, which is not here yet
	earlyWith [64]byte
	shownIn   uint64 // the connection on which the peer has shown one of this replica's
}

func (c *Core) noteOwnSignature(height uint64) {
	if r := &c.rollback; r.firstSigned == 0 && height > r.startHeight {
		r.firstSigned = height
	}
}

// keepSignature notes a peer's signature, also one that comes too late for its epoch.
func (c *Core) keepSignature(from int, height uint64, signature [64]byte) {
	s := &c.peers[from].signed
	if height > c.tip.Height {
		s.early, s.earlyWith = height, signature
		return
	}
	at := slices.IndexFunc(c.rollback.recent, func(h block.Header) bool { return h.Height == height })
	if at >= 0 && height > s.height {
		hash := c.rollback.recent[at].Hash()
		s.height = height
		copy(s.proof[copy(s.proof[:], hash[:]):], signature[:])
	}
}

// noteTip matches a new block with the signatures that came before it.
func (c *Core) noteTip() {
	r := &c.rollback
	r.recent = append(slices.Delete(r.recent, 0, max(0, len(r.recent)-2*c.cfg.Overlap)), c.tip)
	for i := range c.peers {
		if s := &c.peers[i].signed; s.early == c.tip.Height {
			c.keepSignature(i, s.early, s.earlyWith)
		}
	}
}

// showSignature answers a peer that opens a connection with less than it has signed.
func (c *Core) showSignature(to int, claimed uint64) {
	if p := &c.peers[to]; claimed < p.signed.height && p.version >= wire.KindYouSigned.Version() {
		c.sendNow(to, wire.LaneVotes, wire.Message{Kind: wire.KindYouSigned, Epoch: p.signed.height, Body: p.signed.proof[:]})
	}
}

// onYouSigned checks one proof for each connection.
func (c *Core) onYouSigned(from int, m *wire.Message) {
	if p := &c.peers[from]; p.signed.shownIn != p.session {
		p.signed.shownIn = p.session
		c.checkOwnSignature(m.Epoch, block.Hash(m.Body), [64]byte(m.Body[len(block.Hash{}):]))
	}
}

// inspectCertificate looks for the proof in a fetched block, which any peer can supply.
func (c *Core) inspectCertificate(b *block.Block) {
	for _, s := range b.Certificate {
		if s.Replica == c.cfg.Self {
			c.checkOwnSignature(b.Header.Height, b.Header.Hash(), s.Bytes)
		}
	}
}

func (c *Core) checkOwnSignature(height uint64, hash block.Hash, signature [64]byte) {
	r := &c.rollback
	inThisRun := r.firstSigned > 0 && r.firstSigned <= height && height <= c.stored.Height
	if r.proved > 0 || c.cfg.Rejoin || !c.runs(height) || height <= r.startHeight || inThisRun {
		return
	}
	if c.cfg.Suite.Verify(c.cfg.Self, block.SigningMessage(c.cfg.Cluster, height, hash), signature) {
		r.proved = height
	}
}

// RolledBack returns the height of the ledger at start and that of a later block
// which the replica had signed before. The second is 0 unless that has been proved.
func (c *Core) RolledBack() (had, signed uint64) { return c.rollback.startHeight, c.rollback.proved }

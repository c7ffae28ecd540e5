package core

import (
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// seal gathers the signatures of one block.
type seal struct {
	hash       block.Hash
	firstIndex uint64
	message    []byte
	signatures block.Certificate
}

func (c *Core) newSeal(h *block.Header) seal {
	hash := h.Hash()
	return seal{hash: hash, firstIndex: h.FirstIndex, message: block.SigningMessage(c.cfg.Cluster, h.Height, hash)}
}

// sign announces a block that has been synced.
func (c *Core) sign(h *block.Header) {
	if h.Height <= c.certified || !c.runs(h.Height) {
		return // peers can fetch the certificate from here
	}
	s := &c.unsealed[h.Height-c.certified-1]
	signature := c.cfg.Suite.Sign(s.message)
	c.noteOwnSignature(h.Height)
	s.signatures = append(s.signatures, block.Signature{Replica: c.cfg.Self, Bytes: signature})
	c.postToAll(c.open(h.Height), wire.Message{Kind: wire.KindSignature, Body: signature[:]})
}

func (c *Core) onSignature(from int, height uint64, signature []byte) {
	c.keepSignature(from, height, [64]byte(signature))
	if e := c.admitted(from, height); e != nil && height > c.certified {
		e.signatures.put(from, signature)
	}
}

// certify makes certificates for synced blocks, in order.
func (c *Core) certify() {
	for c.certified < c.stored.Height && c.runs(c.certified+1) {
		s, e := &c.unsealed[0], c.open(c.certified+1)
		for len(s.signatures) < c.q.OneCorrect() {
			if len(e.signatures.letters) == 0 {
				return
			}
			l := e.signatures.take(1)[0]
			if signature := [64]byte(l.body); c.cfg.Suite.Verify(l.from, s.message, signature) {
				s.signatures = append(s.signatures, block.Signature{Replica: l.from, Bytes: signature})
			} else {
				c.accuse(l.from, protocol.BadSignature)
			}
		}
		c.sealNext(s.signatures)
	}
}

// sealNext stores the certificate of the first block that lacks one.
func (c *Core) sealNext(certificate block.Certificate) {
	c.certified++
	c.unsealed = c.unsealed[1:]
	if fetched := c.catchUp.takeFetched(c.certified); fetched != nil {
		c.release(fetched.content)
	}
	c.queueWrite(pendingWrite{Write: Write{Height: c.certified, Certificate: certificate}})
}

// stabilize closes the epochs whose blocks anybody can now fetch: f+1 correct
// replicas have them, and this one has their certificates.
func (c *Core) stabilize() {
	stable := min(c.ranks.announced, c.certified, c.stored.Height)
	if stable > c.stable {
		c.stable, c.sendDue = stable, true
		c.queueWrite(pendingWrite{Write: Write{Stable: stable}})
	}
}

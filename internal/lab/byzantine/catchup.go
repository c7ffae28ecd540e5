package byzantine

import (
	"encoding/binary"
	"math"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// falseHeight claims to have, and to serve, far more blocks than exist.
func falseHeight(a *Adversary) {
	claim := [...]uint64{1 << 20, 1 << 40, math.MaxUint64}[a.random.IntN(3)]
	a.rewrite = func(m wire.Message) {
		if m.Kind == wire.KindStatus {
			m = wire.Status{Height: claim, Certified: claim, Stable: m.Status().Stable}.Message()
		}
		a.emit(m)
	}
}

// stallBlocks offers its blocks and never sends one.
func stallBlocks(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		if m.Kind != wire.KindBlocks {
			a.emit(m)
		}
	}
}

// forgeBlocks offers one block more than it has, and answers every fetch with a
// damaged reply or a block of its own making.
func forgeBlocks(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		switch {
		case m.Kind == wire.KindStatus:
			status := m.Status()
			status.Certified++
			m = status.Message()
		case m.Kind == wire.KindBlocks && len(m.Body) > block.HeaderSize:
			m.Body = a.forgeReply(m.Body)
		case m.Kind == wire.KindBlocks:
			header := block.Header{Height: m.Epoch}
			m.Body = a.forgeReply(make(block.Certificate, a.q.OneCorrect()).Append(header.Append(nil)))
		}
		a.emit(m)
	}
}

func (a *Adversary) forgeReply(reply []byte) []byte {
	header, headerErr := block.ParseHeader(reply[:block.HeaderSize])
	certificate, _, certificateErr := block.ParseCertificate(reply[block.HeaderSize:])
	flaw := a.random.IntN(5)
	if headerErr != nil || certificateErr != nil || flaw == 0 {
		return a.damaged(reply)
	}
	// Flaw 1 is a new body under the true header; 2, a new header under the true certificate.
	body := a.invent(Forbidden, 1)
	if flaw >= 2 {
		header.Count, header.TxRoot = 1, merkle.Root(block.AppendIDs(nil, body))
	}
	own := block.Signature{Replica: a.cfg.Self, Bytes: a.cfg.Suite.Sign(block.SigningMessage(a.cfg.Cluster, header.Height, header.Hash()))}
	switch flaw {
	case 3:
		certificate = block.Certificate{own}
	case 4:
		for i := range certificate {
			certificate[i] = own
		}
	}
	head := certificate.Append(header.Append(nil))
	return append(binary.BigEndian.AppendUint64(head, uint64(len(body))), body...)
}

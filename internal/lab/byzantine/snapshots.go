package byzantine

import (
	"slices"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// forgeSnapshots offers other snapshots than it holds. All forgers invent the
// same, so that a false one can have f true signatures.
func forgeSnapshots(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		if m.Kind == wire.KindSnapshots {
			var forged []byte
			for rest := m.Body; len(rest) > 0; {
				var s snapshot.Signed
				var err error
				if s, rest, err = snapshot.ParseSigned(rest); err == nil {
					forged = a.forgeSigned(s).Append(forged)
				}
			}
			m.Body = forged
		}
		a.emit(m)
	}
}

func (a *Adversary) forgeSigned(s snapshot.Signed) snapshot.Signed {
	flaw := a.random.IntN(6)
	if flaw == 0 { // the true state under a false signature
		last := &s.Signatures[len(s.Signatures)-1]
		last.Bytes = [64]byte(a.damaged(last.Bytes[:]))
		return s
	}
	s.Root[0]++
	own := block.Signature{Replica: a.cfg.Self, Bytes: a.cfg.Suite.Sign(s.SigningMessage(a.cfg.Cluster))}
	switch flaw {
	case 1: // a false state under the signatures of the true one
	case 2: // under its own, f+1 times
		s.Signatures = slices.Repeat(block.Certificate{own}, a.q.OneCorrect())
	default:
		s.Signatures = block.Certificate{own}
	}
	return s
}

// forgeChunks answers with a flipped bit in the chunk or its path.
func forgeChunks(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		if m.Kind == wire.KindChunk {
			from := (len(m.Body) - 1) * int(a.bit())
			m.Body = slices.Concat(m.Body[:from], a.damaged(m.Body[from:]))
		}
		a.emit(m)
	}
}

// stallChunks offers its snapshots and never sends a chunk.
func stallChunks(a *Adversary) {
	a.rewrite = func(m wire.Message) {
		if m.Kind != wire.KindChunk {
			a.emit(m)
		}
	}
}

package rbc

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// Restore takes back a promise from the journal, and sends it again. It refuses
// one that this replica cannot have made, since the rules rely on that.
func (b *Instance) Restore(m *wire.Message, step *Step) error {
	switch {
	case !b.active(b.self):
		return fmt.Errorf("a learner promises no %v", m.Kind)
	case m.Kind == wire.KindReady && b.code.scheme == protocol.AVID:
		return b.restoreReady(m, step)
	case m.Kind == wire.KindWitness && b.self != b.proposer:
		return b.restoreWitness(m, step)
	}
	return fmt.Errorf("this replica promises no %v in this broadcast", m.Kind)
}

func (b *Instance) restoreReady(m *wire.Message, step *Step) error {
	if b.ready.Has(b.self) {
		return errors.New("it is a second READY")
	}
	b.sendReady(b.candidate(rootOf(m)), false, step)
	return nil
}

func (b *Instance) restoreWitness(m *wire.Message, step *Step) error {
	if c := b.find(rootOf(m)); c != nil && c.witnesses.Has(b.self) {
		return errors.New("it is the same WITNESS again")
	}
	leaf, ok := b.check(b.self, b.self, m, new(Step))
	if !ok {
		return errors.New("its shard is not this replica's")
	}
	c := b.candidate(rootOf(m))
	b.keepOwn(c, m, leaf, nil)
	b.witness(c, false, step)
	return nil
}

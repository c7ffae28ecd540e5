package pipeline

import "testing"

func (c *cluster) pruningFounders() (first []*party) {
	for i := range c.replicas {
		config := c.config(i)
		config.Replica.RetainMB = 1
		first = append(first, c.newParty(config).start())
		c.replicas[i] = first[i].Replica
	}
	return first
}

// Every replica prunes the records of an open change. An approver that was away, and the
// newcomer, then start from checkpoints and have to learn of it from the members.
func TestACheckpointInTheMiddleOfAChange(t *testing.T) {
	c := newCluster(t)
	first := c.pruningFounders()
	newcomer, away := c.newcomer(), first[3]
	id := c.change(first[1:], "beat", append(first[:4:4], newcomer)...)
	check(t, away.Close())
	txs := c.outgrow(0, 1, 2)

	away.start()
	c.await("the approver knows its change again", func() bool {
		s, changes := away.Stats(), away.Membership().Changes
		return s.Sync.Checkpoints > 0 && s.State == stateReady && len(changes) == 1 && changes[0].ID == id
	})
	newcomer.config.Replica.RetainMB = 1
	c.awaitGeneration(1, append(first, newcomer.start())...)
	if again := c.commit(newcomer.Replica, txs[len(txs)-3000])[0]; newcomer.Stats().Sync.Checkpoints == 0 || again.Index >= uint64(len(txs)) {
		t.Errorf("after %+v the newcomer commits a repeat at %d", newcomer.Stats().Sync, again.Index)
	}
}

func TestACheckpointAcrossAGeneration(t *testing.T) {
	c := newCluster(t)
	first := c.pruningFounders()
	away := first[3]
	check(t, away.Close())
	txs := c.outgrow(0, 1, 2)
	c.change(first[:3], "beat", first[2], first[1], first[0], away)
	c.awaitGeneration(1, first[2], first[1], first[0])
	// Most of its window is certified by members who then had other numbers.
	away.start()
	c.await("it is ready", func() bool { s := away.Stats(); return s.Sync.Checkpoints > 0 && s.State == stateReady })
	if again := c.commit(away.Replica, txs[len(txs)-3000])[0]; away.Membership().Self != 3 || again.Index != uint64(len(txs)-3000) {
		t.Errorf("as member %d it answers a repeat with %+v", away.Membership().Self, again)
	}
}

package mempool

import (
	"fmt"
	"testing"
)

// client submits tickets of one size on one connection.
type client struct {
	r      *replica
	source uint64
	size   int
}

func (c client) submit() []string {
	txs := numbered(fmt.Sprint(c.source, "/", c.size, "/", c.r.height, "/"), c.size)
	ticket := newTicket(txs...)
	ticket.Source = c.source
	c.r.Admit(ticket)
	return txs
}

// writeToAll has another replica commit some tickets first.
func (c client) writeToAll(tickets int) {
	for range tickets {
		c.r.commit(1, c.submit()...)
	}
}

// writeHere commits a ticket that nobody else holds, and returns the turns that it waited.
func (c client) writeHere() (turns int) {
	for c.submit(); ; c.r.nextTurn() {
		_, txs := c.r.propose(noLimit)
		if c.r.commit(c.r.self, txs...); c.r.Len() == 0 {
			return turns
		}
		turns++
	}
}

func (c client) isShared() bool {
	txs := c.submit()
	proposal, _ := c.r.propose(noLimit)
	c.r.commit(Unknown, txs...)
	return proposal.Txs() < c.size
}

func TestAClientThatWritesToAllDelaysNoOther(t *testing.T) {
	for name, other := range map[string]client{
		"another connection": {source: 2, size: 200}, "another size": {source: 1, size: 10}, "no known source": {size: 10},
	} {
		other.r = newReplica(t, 6, 0, 100_000)
		toAll := client{other.r, 1, 200}
		toAll.writeToAll(20)
		if turns := other.writeHere(); turns > 1 {
			t.Errorf("%s: the first ticket waited %d turns", name, turns)
		}
		for range 20 {
			toAll.writeToAll(5)
			if turns := other.writeHere(); turns > 0 || !toAll.isShared() {
				t.Fatalf("%s: a ticket waited %d turns, or the other client's was not shared", name, turns)
			}
		}
	}
}

func TestAClientThatChangesItsWayIsFollowed(t *testing.T) {
	c := client{newReplica(t, 6, 0, 100_000), 1, 100}
	c.writeToAll(100)
	waits := 0
	for range 20 {
		waits += c.writeHere()
	}
	if waits > habitMemory/3 || c.isShared() {
		t.Errorf("its tickets waited %d turns, or are still shared", waits)
	}
	if c.writeToAll(2 * habitMemory); !c.isShared() {
		t.Error("its tickets are not shared again")
	}
}

func TestCopiesOfOwnTransactionsShowAClientThatWritesToAll(t *testing.T) {
	for _, c := range []struct {
		name    string
		later   uint64
		echoers int
		shared  bool
	}{
		{"in the same block", 0, 1, true}, {"replayed by one", 1, 1, false}, {"later by f+1", 1, 2, true}, {"long after", echoBlocks + 1, 5, false},
	} {
		r := newReplica(t, 6, 0, 1000)
		client := client{r, 1, 12}
		client.writeHere()
		for range c.later {
			r.commit(Unknown)
		}
		for echoer := range c.echoers {
			r.Echo(3, r.height, 1+echoer, 2)
		}
		if got := client.isShared(); got != c.shared {
			t.Errorf("%s: shared is %v", c.name, got)
		}
	}
}

func TestHandedOverTransactionsTeachNothing(t *testing.T) {
	c := client{newReplica(t, 6, 0, 100_000), 0, 10}
	for i := range 50 {
		txs := numbered(fmt.Sprint("handed ", i, "/"), c.size)
		ticket := newTicket(txs...)
		ticket.Origin = 5
		c.r.Admit(ticket)
		c.r.commit(i%2, txs...)
		c.r.Echo(c.r.committed.Next()-1, c.r.height, 2, 1)
	}
	if c.isShared() || c.r.HandedIn(5) == 0 {
		t.Errorf("a client's ticket is shared, or %d bytes were counted for the peer", c.r.HandedIn(5))
	}
}

package mempool

import (
	"slices"
	"testing"
)

func TestATicketFinishesWhenItsLastTransactionCommits(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	ticket := r.submit("a", "b")
	r.expectProposal("a", "b")
	r.commit(0, "x", "b")
	r.expectFinished()
	r.commit(Unknown, "a")
	r.expectFinished(ticket)
	expectPositions(t, ticket, Position{Index: 2, Height: 2}, Position{Index: 1, Height: 1})
	if r.Len() != 0 || r.Ready() != (Limit{}) {
		t.Errorf("%d pending, %+v ready", r.Len(), r.Ready())
	}
}

func TestCopiesFollowTheFirst(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	first, second := r.submit("a", "a", "b"), r.submit("b")
	r.expectProposal("a", "b")
	third := r.submit("a")
	r.expectProposal()
	r.commit(0, "a", "b")
	r.expectFinished(third, second, first)
	a, b := Position{Index: 0, Height: 1}, Position{Index: 1, Height: 1}
	expectPositions(t, first, a, a, b)
	expectPositions(t, second, b)
	expectPositions(t, third, a)
}

func TestARepeatGetsTheFirstIndexAndIsNotProposed(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	r.commit(3, "a", "b")
	repeat, empty := r.submit("b"), r.submit()
	r.expectFinished(repeat, empty)
	expectPositions(t, repeat, Position{Index: 1})
	r.expectProposal()
}

func TestSinceIsRefusedOnceTheWindowHasPassedIt(t *testing.T) {
	r := newReplica(t, 6, 0, 4)
	r.commit(1, numbered("tx", 10)...) // the window holds 6 to 9
	for _, c := range []struct {
		since  uint64
		txs    []string
		tooOld bool
	}{
		{5, []string{"tx5"}, true},
		{5, []string{"tx9", "unseen"}, true},
		{0, []string{"tx6", "tx9"}, false}, // their positions are known
		{6, []string{"new"}, false},
		{1 << 60, []string{"from a replica that is ahead"}, false},
	} {
		ticket := newTicket(c.txs...)
		ticket.Since = &c.since
		r.Admit(ticket)
		if ticket.TooOld != c.tooOld || c.tooOld && !slices.Contains(r.Finished(), ticket) {
			t.Errorf("%+v: TooOld is %v", c, ticket.TooOld)
		}
	}
	r.expectProposal("new", "from a replica that is ahead")
}

func TestABatchKeepsToItsLimitsOldestFirst(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	r.submit("a", "b", "c")
	r.submit("d", "too large for any limit", "e")
	for _, c := range []struct {
		limit Limit
		want  []string
	}{
		{Limit{Txs: 2, Bytes: 100}, []string{"a", "b"}},
		{Limit{Txs: 9, Bytes: 10}, []string{"c", "d"}},
		{Limit{Txs: 9, Bytes: 10}, []string{"too large for any limit"}},
		{Limit{Txs: 9, Bytes: 10}, []string{"e"}},
	} {
		if _, got := r.propose(c.limit); !slices.Equal(got, c.want) {
			t.Fatalf("%+v: got %q", c, got)
		}
	}
}

func TestARejectedProposalWaitsAgainAtTheFront(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	r.submit("a", "b")
	rejected := r.expectProposal("a", "b")
	r.submit("c")
	r.commit(Unknown, "a")
	r.Settle(rejected, 1)
	r.expectProposal("b", "c")
}

func TestRepeatedRejectionsLeadToAHandOver(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	ticket := r.submit("a", "b", "c")
	for range 2 { // and to another, if the peer fails too
		for range rejectionsBeforeHandOver {
			if r.HasOverdue() {
				t.Fatal("overdue too early")
			}
			r.reject()
		}
		r.commit(Unknown, "a")
		if batch, txs := r.Overdue(noLimit); txs != 2 || !slices.Equal(split(batch), []string{"b", "c"}) {
			t.Fatalf("handed over %d: %q", txs, batch)
		}
	}
	r.commit(4, "b", "c")
	r.expectFinished(ticket)
	if r.habits.bySize[1].shared > 0 {
		t.Error("a hand-over was taken for clients that write to every replica")
	}
}

func TestAReplicaTooSlowToProposeHandsOverToo(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	r.submit("a", "b")
	r.submit("beyond the batch")
	for epoch := range uint64(rejectionsBeforeHandOver) {
		r.Missed(epoch+1, Limit{Txs: 2, Bytes: 100})
	}
	if batch, _ := r.Overdue(noLimit); !slices.Equal(split(batch), []string{"a", "b"}) {
		t.Fatalf("handed over %q", batch)
	}
}

func TestAHandOverKeepsToItsLimits(t *testing.T) {
	for _, limit := range []Limit{{Txs: 2, Bytes: 100}, {Txs: 9, Bytes: 14}} {
		r := newReplica(t, 6, 0, 100)
		r.submit("a")
		r.submit("b", "c")
		for range rejectionsBeforeHandOver {
			r.reject()
		}
		if batch, txs := r.Overdue(limit); txs != 2 || len(batch) != 10 {
			t.Errorf("%+v: handed over %q", limit, batch)
		}
	}
}

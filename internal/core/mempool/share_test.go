package mempool

import (
	"slices"
	"testing"
	"time"
)

const patience = 100 * time.Millisecond

// sharers are six replicas that all hold the same transactions, and expect that.
func sharers(t *testing.T, txs []string) (all []*replica) {
	for self := range 6 {
		r := newReplica(t, 6, self, 10000)
		for size := range r.habits.bySize {
			r.habits.bySize[size].shared = habitMemory
		}
		r.submit(txs...)
		all = append(all, r)
	}
	return all
}

// proposers maps each transaction to the replicas that propose it now.
func proposers(all []*replica) map[string][]int {
	by := map[string][]int{}
	for _, r := range all {
		_, txs := r.propose(noLimit)
		for _, tx := range txs {
			by[tx] = append(by[tx], r.self)
		}
	}
	return by
}

func (r *replica) nextTurn() {
	r.now += patience
	r.NextTurn(r.now, patience)
}

func TestSharesCoverEverythingOnceAndMoveOnEachTurn(t *testing.T) {
	txs := numbered("tx", 600)
	all := sharers(t, txs)
	first := proposers(all)
	for _, r := range all {
		r.commit(1, txs[300:]...) // so that they are seen to be held elsewhere
		r.nextTurn()
	}
	second, load := proposers(all), make([]int, len(all))
	for _, tx := range txs[:300] {
		if len(first[tx]) != 1 || !slices.Equal(second[tx], []int{(first[tx][0] + 1) % 6}) {
			t.Fatalf("%s is proposed by %v, then by %v", tx, first[tx], second[tx])
		}
		load[first[tx][0]]++
	}
	if slices.Min(load) < 30 || slices.Max(load) > 70 {
		t.Errorf("uneven shares: %v", load)
	}
}

func TestTheShareOfAnAbsentReplicaIsTakenAtOnce(t *testing.T) {
	txs := numbered("tx", 200)
	present := sharers(t, txs)[:5]
	for _, r := range present {
		r.absent.Add(5)
	}
	by := proposers(present)
	for _, tx := range txs {
		if len(by[tx]) != 1 {
			t.Fatalf("%s is proposed by %v", tx, by[tx])
		}
	}
}

// Its owners may be censoring it.
func TestWhatNobodyElseProposesIsTakenAtRandomAndThenWhole(t *testing.T) {
	txs := numbered("tx", 1200)
	r := sharers(t, txs)[0]
	r.commit(1, txs[600:]...)
	var counts []int
	for range lastTurn + 1 {
		proposal, _ := r.propose(noLimit)
		counts = append(counts, proposal.Txs())
		r.nextTurn()
	}
	left := 600 - counts[0] - counts[1]
	if counts[2] < left/3 || counts[2] > 2*left/3 || counts[2]+counts[3] != left {
		t.Errorf("proposed %v in its turns", counts)
	}
}

func TestATurnLastsAsLongAsThePatience(t *testing.T) {
	r := sharers(t, numbered("tx", 60))[0]
	r.propose(noLimit)
	if due := r.NextTurn(r.now+patience-1, patience); due != r.now+patience || r.Ready().Txs != 0 {
		t.Fatalf("due at %v with %+v ready", due, r.Ready())
	}
	if due := r.NextTurn(r.now+patience, patience); due != 0 || r.Ready().Txs == 0 {
		t.Fatalf("due at %v with %+v ready", due, r.Ready())
	}
}

func TestAHandedOverTicketIsNobodyElsesShare(t *testing.T) {
	r, txs := sharers(t, nil)[0], numbered("tx", 60)
	ticket := newTicket(txs...)
	ticket.Origin = 3
	r.Admit(ticket)
	r.expectProposal(txs...)
}

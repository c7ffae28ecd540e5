package mempool

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func (r *replica) submitOrdered(txs ...string) {
	t := newTicket(txs...)
	t.Ordered = true
	r.Admit(t)
}

// Two replicas hold overlapping retries, with several epochs open and half of the proposals voted out.
func TestAnOrderedTicketKeepsItsOrder(t *testing.T) {
	type open struct {
		r *replica
		Proposal
		txs []string
	}
	for seed := range uint64(200) {
		random, txs := rand.New(rand.NewPCG(seed, 0)), numbered("tx", 40)
		holders := []*replica{newReplica(t, 4, 0, 100), newReplica(t, 4, 1, 100)}
		for _, r := range holders {
			r.submitOrdered(txs[:random.IntN(len(txs))]...)
			r.submitOrdered(slices.Insert(slices.Clone(txs), 20, txs[random.IntN(20)])...)
		}
		var log []string
		var opened []open
		for step := 0; len(log) < len(txs) && step < 2000; step++ {
			r := holders[random.IntN(2)]
			proposal, batch := r.propose(Limit{Txs: 1 + random.IntN(6), Bytes: 1000})
			if opened = append(opened, open{r, proposal, batch}); len(opened) < 4 {
				continue
			}
			oldest := opened[0]
			if opened = opened[1:]; random.IntN(2) == 0 {
				holders[1].commit(oldest.r.self, oldest.txs...)
				log = append(log, holders[0].commit(oldest.r.self, oldest.txs...)...)
			}
			oldest.r.Settle(oldest.Proposal, uint64(step))
			oldest.r.EndBlock(oldest.r.height)
		}
		if !slices.Equal(log, txs) {
			t.Fatalf("seed %d: the log is %q", seed, log)
		}
	}
}

func TestAWaitingOrderedTicketHoldsUpNoOther(t *testing.T) {
	r := newReplica(t, 6, 0, 100)
	r.submitOrdered("a", "b")
	r.submit("x")
	r.propose(Limit{Txs: 1, Bytes: 100})
	r.expectProposal("x")
	r.commit(0, "a")
	r.expectProposal("b")
}

func TestPrivateAndOrderedTicketsAreNeverHandedOver(t *testing.T) {
	r, private := newReplica(t, 6, 0, 100), newTicket("private")
	private.Private = true
	r.Admit(private)
	r.submitOrdered("ordered")
	r.submit("plain")
	for range rejectionsBeforeHandOver {
		r.reject()
	}
	if batch, _ := r.Overdue(noLimit); !slices.Equal(split(batch), []string{"plain"}) {
		t.Errorf("handed over %q", batch)
	}
}

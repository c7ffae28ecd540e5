package mempool

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

var noLimit = Limit{Txs: 1 << 20, Bytes: 1 << 30}

// replica is a pool with what the core puts around it. Transactions are strings.
type replica struct {
	*Pool
	t      *testing.T
	height uint64
	now    time.Duration
	absent protocol.Set
}

func newReplica(t *testing.T, n, self, windowSize int) *replica {
	committed, err := window.New(windowSize, 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(committed.Close)
	return &replica{Pool: New(n, self, committed, windowSize, rand.New(rand.NewPCG(uint64(self), 1))), t: t, now: time.Second}
}

func numbered(prefix string, count int) (txs []string) {
	for i := range count {
		txs = append(txs, fmt.Sprint(prefix, i))
	}
	return txs
}

func newTicket(txs ...string) *Ticket {
	t := &Ticket{Origin: Client}
	for _, tx := range txs {
		t.Body = block.AppendTx(t.Body, []byte(tx))
	}
	t.IDs = block.AppendIDs(nil, t.Body)
	return t
}

func split(batch []byte) (txs []string) {
	for len(batch) > 0 {
		var tx []byte
		tx, batch = block.NextTx(batch)
		txs = append(txs, string(tx))
	}
	return txs
}

func (r *replica) submit(txs ...string) *Ticket {
	t := newTicket(txs...)
	r.Admit(t)
	return t
}

func (r *replica) propose(limit Limit) (Proposal, []string) {
	proposal := r.Select(limit, r.absent, r.now)
	batch := make([]byte, proposal.Bytes)
	proposal.Fill(batch)
	return proposal, split(batch)
}

// expectProposal proposes without a limit.
func (r *replica) expectProposal(want ...string) Proposal {
	r.t.Helper()
	proposal, got := r.propose(noLimit)
	if !slices.Equal(got, want) {
		r.t.Fatalf("proposed %q, want %q", got, want)
	}
	return proposal
}

// commit makes a block of one batch, and returns what was no duplicate.
func (r *replica) commit(proposer int, txs ...string) (fresh []string) {
	r.height++
	first := Position{Index: r.committed.Next(), Height: r.height}
	var ids []block.ID
	for _, tx := range txs {
		id := block.TxID([]byte(tx))
		if _, added := r.committed.Add(&id); added {
			ids, fresh = append(ids, id), append(fresh, tx)
		}
	}
	r.Commit(ids, first, proposer)
	r.EndBlock(r.height)
	return fresh
}

// reject proposes everything and has it voted out.
func (r *replica) reject() {
	proposal, _ := r.propose(noLimit)
	r.height++
	r.Settle(proposal, r.height)
}

func (r *replica) expectFinished(want ...*Ticket) {
	r.t.Helper()
	if got := r.Finished(); !slices.Equal(got, want) {
		r.t.Fatalf("finished %d tickets, want %d others", len(got), len(want))
	}
}

func expectPositions(t *testing.T, ticket *Ticket, want ...Position) {
	t.Helper()
	if !slices.Equal(ticket.Positions, want) {
		t.Fatalf("positions %v, want %v", ticket.Positions, want)
	}
}

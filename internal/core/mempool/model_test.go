package mempool

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

const modelWindow = 64

type openProposal struct {
	Proposal
	txs []string
}

// model follows a pool with a log and a few maps.
type model struct {
	*replica
	random   *rand.Rand
	log      []string
	pending  map[string]bool
	proposed map[string]bool
	open     []openProposal
	tickets  map[*Ticket]*expectation
}

type expectation struct {
	txs       []string
	positions map[string]Position
}

func (m *model) someTxs() (txs []string) {
	for range m.random.IntN(20) {
		i := m.random.IntN(3 * modelWindow)
		txs = append(txs, fmt.Sprint(i, strings.Repeat(".", i%7)))
	}
	return txs
}

func (m *model) admit() {
	e := &expectation{txs: m.someTxs(), positions: map[string]Position{}}
	ticket, start := newTicket(e.txs...), max(0, len(m.log)-modelWindow)
	ticket.Origin = m.random.IntN(2) - 1
	since := uint64(max(0, start+m.random.IntN(10)-2))
	ticket.Since, ticket.Ordered, ticket.Source = &since, m.random.IntN(4) == 0, m.random.Uint64N(3)
	var unseen []string
	for _, tx := range e.txs {
		if at := slices.Index(m.log[start:], tx); at >= 0 {
			e.positions[tx] = Position{Index: uint64(start + at)}
		} else {
			unseen = append(unseen, tx)
		}
	}
	m.Admit(ticket)
	if want := since < uint64(start) && len(unseen) > 0; ticket.TooOld != want {
		m.t.Fatalf("since %d with the window from %d: TooOld is %v", since, start, ticket.TooOld)
	}
	m.tickets[ticket] = e
	for i := 0; i < len(unseen) && !ticket.TooOld; i++ {
		m.pending[unseen[i]] = true
	}
}

func (m *model) startEpoch() {
	limit := Limit{Txs: 1 + m.random.IntN(10), Bytes: 1 + m.random.IntN(100)}
	proposal, txs := m.propose(limit)
	if len(txs) > limit.Txs || len(txs) > 1 && proposal.Bytes > limit.Bytes {
		m.t.Fatalf("%q exceeds %+v", txs, limit)
	}
	for _, tx := range txs {
		if !m.pending[tx] || m.proposed[tx] {
			m.t.Fatalf("proposed %q: pending %v, in an open proposal %v", tx, m.pending[tx], m.proposed[tx])
		}
		m.proposed[tx] = true
	}
	m.open = append(m.open, openProposal{proposal, txs})
}

func (m *model) extend(proposer int, txs []string) {
	for _, tx := range m.commit(proposer, txs...) {
		for _, e := range m.tickets {
			if _, known := e.positions[tx]; !known {
				e.positions[tx] = Position{Index: uint64(len(m.log)), Height: m.height}
			}
		}
		m.log = append(m.log, tx)
		delete(m.pending, tx)
		delete(m.proposed, tx)
	}
}

// endEpoch ends the oldest open one. Three of them never fill the window.
func (m *model) endEpoch(accepted bool) {
	own := m.open[0]
	m.open = m.open[1:]
	others := m.someTxs()
	m.extend(1, others[:len(others)/2])
	if accepted {
		m.extend(m.self, own.txs)
	}
	m.Settle(own.Proposal, m.height)
	m.EndBlock(m.height)
	for _, tx := range own.txs {
		delete(m.proposed, tx)
	}
}

func (m *model) handOver() {
	m.height++
	m.Missed(m.height, Limit{Txs: 10, Bytes: 100})
	batch, _ := m.Overdue(Limit{Txs: 10, Bytes: 100})
	for _, tx := range split(batch) {
		if !m.pending[tx] {
			m.t.Fatalf("handed over %q, which is not pending", tx)
		}
	}
}

func (m *model) checkFinished() {
	for _, ticket := range m.Finished() {
		e := m.tickets[ticket]
		if e == nil {
			m.t.Fatal("a ticket finished twice")
		}
		for i := 0; i < len(e.txs) && !ticket.TooOld; i++ {
			if want, known := e.positions[e.txs[i]]; !known || ticket.Positions[i] != want {
				m.t.Fatalf("%q is at %v, want %v (committed: %v)", e.txs[i], ticket.Positions[i], want, known)
			}
		}
		delete(m.tickets, ticket)
		ticket.Body = nil // its owner releases it
	}
}

// checkLists counts the waiting transactions afresh.
func (m *model) checkLists() {
	waitingTxs := 0
	for _, l := range []*list{&m.again, &m.fresh, &m.passed, &m.held} {
		txs, bytes := 0, 0
		for t := l.head; t != nil; t = t.next {
			for at, e := range t.entries {
				if e.state == waiting {
					txs, bytes = txs+1, bytes+len(t.framed(at))
				}
			}
		}
		if txs != l.txs || bytes != l.bytes {
			m.t.Fatalf("a list of %d transactions and %d bytes says %d and %d", txs, bytes, l.txs, l.bytes)
		}
		waitingTxs += txs
	}
	if m.Len() != len(m.pending) || waitingTxs != len(m.pending)-len(m.proposed) {
		m.t.Fatalf("%d pending and %d waiting, want %d less %d proposed", m.Len(), waitingTxs, len(m.pending), len(m.proposed))
	}
}

func (m *model) randomStep() {
	switch choice := m.random.IntN(10); {
	case choice < 2:
		m.admit()
	case choice == 2:
		m.nextTurn()
	case choice == 3:
		m.handOver()
	case choice < 7 && len(m.open) < 3:
		m.startEpoch()
	case len(m.open) > 0:
		m.endEpoch(m.random.IntN(2) == 0)
	}
}

func TestThePoolFollowsItsModel(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{
				replica: newReplica(t, 4, 0, modelWindow), random: rand.New(rand.NewPCG(seed, 0)),
				pending: map[string]bool{}, proposed: map[string]bool{}, tickets: map[*Ticket]*expectation{},
			}
			for range 500 {
				m.randomStep()
				m.checkFinished()
				m.checkLists()
			}
			for i := 0; i < 1000 && len(m.tickets) > 0; i++ {
				m.nextTurn()
				m.startEpoch()
				m.endEpoch(true)
				m.checkFinished()
			}
			if len(m.tickets)+m.Len()+len(m.followers) != 0 {
				t.Errorf("%d tickets, %d transactions and %d followed ones never left", len(m.tickets), m.Len(), len(m.followers))
			}
		})
	}
}

package mempool

import (
	"encoding/binary"
	"time"

	"github.com/mibft/mib/ledger/block"
)

// TxOverhead is the memory that a pending transaction takes besides its bytes:
// ID, position, entry and a slot in the index.
const TxOverhead = 160

// Client is the Origin of a ticket that a client submitted.
const Client = -1

// Position is a transaction's place in the log.
type Position struct {
	Index uint64
	// Height is 0 for a repeat of a transaction committed before it arrived.
	Height uint64
}

// Ticket is one submission. The pool holds it, and reads Body, from Admit until
// every transaction has its position.
type Ticket struct {
	Body   []byte // a valid batch
	IDs    []block.ID
	Origin int // Client, or the peer that handed it over
	// Since is a log length before which the transactions are known not to be
	// committed, or nil if they are new.
	Since *uint64
	// Source tells clients' connections apart, or is 0.
	Source uint64
	// Private keeps it from being handed to a peer.
	Private bool
	// Ordered has its new transactions committed in their order. It is never
	// handed over either, as a peer would not know.
	Ordered bool
	// Urgent goes before the tickets that have not been proposed yet.
	Urgent bool

	Positions []Position // filled by the pool
	// TooOld is set instead if the window no longer reaches back to Since.
	TooOld bool

	entries    []entry
	unresolved int
	// The transactions that are neither proposed nor resolved.
	waitingTxs, waitingBytes int

	list       *list
	prev, next *Ticket
	cursor     int // entries before it have had this turn's look

	turn       int
	passedAt   time.Duration
	rejections int
	rejectedIn uint64 // the last epoch counted in rejections
	clue       *clue  // nil if it is never shared
}

type entryState uint8

const (
	waiting entryState = iota
	proposed
	following // a copy of a transaction that another entry stands for
	resolved
)

type entry struct {
	offset   uint32
	state    entryState
	followed bool
	foreign  bool // proposed outside the own share of the ID space
}

// ref names one transaction of a ticket.
type ref struct {
	ticket *Ticket
	at     int
}

// framed returns a transaction with its length prefix.
func (t *Ticket) framed(at int) []byte {
	rest := t.Body[t.entries[at].offset:]
	return rest[:4+binary.BigEndian.Uint32(rest)]
}

// Cost is the memory that the ticket holds.
func (t *Ticket) Cost() int { return len(t.Body) + len(t.IDs)*TxOverhead }

// setState keeps the ticket's and its list's totals in step with an entry.
func (t *Ticket) setState(at int, state entryState) {
	e := &t.entries[at]
	if was, is := e.state == waiting, state == waiting; was != is {
		txs, bytes := 1, len(t.framed(at))
		if was {
			txs, bytes = -txs, -bytes
		}
		t.waitingTxs += txs
		t.waitingBytes += bytes
		if t.list != nil {
			t.list.txs += txs
			t.list.bytes += bytes
		}
	}
	e.state = state
}

// list is a queue of tickets with the totals of what waits in them.
type list struct {
	head, tail *Ticket
	txs, bytes int
}

func (l *list) push(t *Ticket) {
	t.unlink()
	t.list, t.prev = l, l.tail
	if l.tail == nil {
		l.head = t
	} else {
		l.tail.next = t
	}
	l.tail = t
	l.txs += t.waitingTxs
	l.bytes += t.waitingBytes
}

func (t *Ticket) unlink() {
	l := t.list
	if l == nil {
		return
	}
	if t.prev == nil {
		l.head = t.next
	} else {
		t.prev.next = t.next
	}
	if t.next == nil {
		l.tail = t.prev
	} else {
		t.next.prev = t.prev
	}
	l.txs -= t.waitingTxs
	l.bytes -= t.waitingBytes
	t.list, t.prev, t.next = nil, nil, nil
}

package pipeline

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger/block"
)

var (
	// ErrNotMember is returned for a submission to a replica that has yet to join,
	// or has left. The transactions may have been committed before it left.
	ErrNotMember = errors.New("this replica is not a member of the cluster: try another")
	// ErrRetired stops a replica that has left, once the members can do without it.
	ErrRetired = errors.New("this replica has retired: the members have changed, and no longer need it")
)

// Membership is who the members are, as far as a replica knows. It never changes.
type Membership struct {
	Chain    membership.Chain
	Cluster  *config.Cluster // as it is in the chain's latest generation
	Self     int             // -1 unless it is a member of that
	Leaving  bool            // it was a member of an earlier one
	Identity ed25519.PrivateKey
	Changes  []membership.Progress // the open ones
	// Unreachable has the members of the approved change, by their next numbers, that
	// do not answer at their cards' addresses.
	Unreachable []int
	BadShares   bool  // it cannot help with coins and decryption until the next change
	BadDealers  []int // members that are proved to have dealt bad shares of the present keys

	forgotten, unanswered bool
	revision              uint64
}

// Membership takes no lock, and also works on a stopped replica.
func (r *Replica) Membership() Membership { return *r.members.Load() }

func (r *Replica) publishMembers() {
	s, changes := &r.seat, r.core.Changes()
	m := &Membership{
		Chain: s.Chain, Cluster: s.cluster, Self: -1, Leaving: s.Role == core.Leaver, Identity: s.Identity, BadShares: s.BadShares,
		Changes: changes.State.Changes(), Unreachable: changes.Unreachable, forgotten: changes.Forgotten, revision: r.core.ChangesRevision(),
		BadDealers: changes.State.BadDealers(), unanswered: changes.Unanswered,
	}
	if s.Role == core.Member {
		m.Self = s.Self
	}
	r.logChanges(r.members.Swap(m), m)
}

func (r *Replica) logChanges(old, now *Membership) {
	if old == nil {
		old = &Membership{}
	}
	if len(now.BadDealers) > len(old.BadDealers) {
		r.log.Error("a member has proved that it was dealt bad shares, and counts among the f faulty ones: propose a change without the dealer",
			"dealers", now.BadDealers)
	}
	if now.unanswered && !old.unanswered {
		r.log.Warn(unansweredReason)
	}
	stages := map[uint64]membership.Stage{}
	for i := range old.Changes {
		stages[old.Changes[i].ID] = old.Changes[i].Stage
	}
	// A faulty member can propose at will, so only what n−f have approved is news.
	for _, change := range now.Changes {
		if change.Stage != membership.Approving && change.Stage != stages[change.ID] {
			r.log.Info("a change of members has moved on", "change", change.ID, "stage", string(change.Stage))
		}
	}
}

// answerInquiry runs on the transport's goroutines.
func (r *Replica) answerInquiry(question []byte) []byte {
	return membership.Answer(r.members.Load().Chain, r.ledger.State().Certified, question)
}

// SubmitRecord commits a proposal, approval or withdrawal that this replica's member
// has signed. It needs no room in the mempool. An error before the commit says why
// the record would be void.
func (r *Replica) SubmitRecord(ctx context.Context, record []byte) (Position, error) {
	if len(record) == 0 || len(record) > block.MaxTxSize {
		return Position{}, fmt.Errorf("a control record is 1 to %d bytes, not %d", block.MaxTxSize, len(record))
	}
	s := r.newSubmission(block.LengthSize+len(record), 0)
	s.began, s.done = time.Now(), make(chan struct{})
	s.ticket.Body, s.ticket.IDs = block.AppendTx(s.Body()[:0], record), []block.ID{block.TxID(record)}
	if err := r.admitRecord(s); err != nil {
		s.Cancel()
		return Position{}, err
	}
	_, positions, err := s.await(ctx)
	if err != nil {
		return Position{}, err
	}
	return positions[0], nil
}

func (r *Replica) admitRecord(s *Submission) error {
	const mostWaiting = 16
	r.mu.Lock()
	defer r.mu.Unlock()
	waiting := 0
	for t := range r.waiters {
		if t.Urgent {
			waiting++
		}
	}
	switch {
	case r.stopped:
		return ErrStopped
	case r.seat.Role != core.Member:
		return ErrNotMember
	case r.links.founder.pending():
		return errors.New("the cluster is not founded yet")
	case waiting >= mostWaiting:
		return fmt.Errorf("%w: %d control records wait for a block", ErrBusy, waiting)
	}
	if err := r.core.SubmitRecord(&s.ticket); err != nil {
		return err
	}
	r.waiters[&s.ticket] = s
	r.inbox.post(func(*mail) {})
	return nil
}

func (r *Replica) refuse(t *mempool.Ticket) {
	r.waiters[t].refused = true
	r.acknowledge(t)
}

func whyLeaving(r *Replica, s *Stats) string {
	if r.seat.Role != core.Leaver {
		return ""
	}
	return fmt.Sprintf("generation %d does not have this replica, which retires once enough of the members have its last block", s.Generation)
}

const unansweredReason = "this replica waits to be added, but no member in its cluster.toml answers: check that they run and that UDP reaches them; " +
	"if they have all retired, copy in a refreshed cluster.toml from a present member, and restart this replica"

func whyWaiting(r *Replica, s *Stats) string {
	if r.seat.Role != core.Newcomer || whyJoining(r, s) != "" {
		return ""
	}
	if r.members.Load().unanswered {
		return unansweredReason
	}
	return "this replica waits to be added: give its card to a member for mib member propose --add, and have the others approve"
}

func whyJoining(r *Replica, s *Stats) string {
	for _, peer := range s.Peers {
		if r.seat.Role == core.Newcomer && peer.Connected {
			return fmt.Sprintf("a change that adds this replica is approved, and it follows the log, now at height %d", s.Height)
		}
	}
	return ""
}

func whyForgotten(r *Replica, _ *Stats) string {
	if !r.members.Load().forgotten {
		return ""
	}
	return "this replica has approved a change of members and has since skipped blocks, so it takes no part until it knows that change again"
}

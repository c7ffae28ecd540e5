package ledger

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/ledger/internal/segment"
)

// Membership is what a ledger keeps about changes of the cluster's members. The
// bytes are the caller's own, and are never pruned.
type Membership struct {
	Generations [][]byte // those after the first, in order
	// Tracked says that every block up to the head went through Apply with State kept
	// up to date. It is false after a skip, an adoption, or blocks that an earlier
	// release wrote, until an Update brings a state or a generation.
	Tracked bool
	State   []byte  // nil if there is none, or unless Tracked
	Promise *uint64 // the least Update.Promise of this generation, or nil
}

// members is what Apply needs of the records, so that it reads none. The lock
// applying guards it.
type members struct {
	generations uint64
	trackedAt   block.Hash // the head that the state belongs to
	promise     *uint64
	overlap     uint64
}

// Membership returns what the updates so far have left.
func (l *Ledger) Membership() (m Membership, err error) {
	l.applying.Lock()
	defer l.applying.Unlock()
	if err := l.enter(); err != nil {
		return m, err
	}
	defer l.leave()
	if m.Tracked = l.members.trackedAt == l.view.Load().Head.Hash(); m.Tracked {
		err = l.getIfAny(keyState, func(value []byte) error { m.State = bytes.Clone(value); return nil })
	}
	if l.members.promise != nil {
		m.Promise = new(*l.members.promise)
	}
	for number := uint64(1); number <= l.members.generations && err == nil; number++ {
		err = l.get(generationKey(number), func(value []byte) error {
			m.Generations = append(m.Generations, bytes.Clone(value))
			return nil
		})
	}
	if err != nil {
		return Membership{}, unreadable("the members in "+l.dir, err)
	}
	return m, nil
}

func (l *Ledger) getIfAny(key []byte, use func(value []byte) error) error {
	if err := l.get(key, use); !errors.Is(err, pebble.ErrNotFound) {
		return err
	}
	return nil
}

func (l *Ledger) loadMembers() error {
	genesis := block.Genesis(l.options.Cluster)
	m := &l.members
	*m = members{trackedAt: genesis.Hash(), overlap: l.options.Overlap}
	err := errors.Join(
		l.getIfAny(keyGenerations, func(value []byte) error { return parseNumbers(value, &m.generations, &m.overlap) }),
		l.getIfAny(keyPromise, func(value []byte) error { m.promise = new(uint64); return parseNumbers(value, m.promise) }),
		l.getIfAny(keyTracked, func(value []byte) error {
			if len(value) != len(m.trackedAt) {
				return errMalformed
			}
			m.trackedAt = block.Hash(value)
			return nil
		}),
	)
	if err != nil {
		return unreadable("the members in "+l.dir, err)
	}
	return nil
}

// pledges reports whether an update holds what an earlier release must not overlook.
func (u *Update) pledges() bool { return u.Promise != nil || len(u.Generations) > 0 }

// putMembers adds an update's part to its batch. If it pledges, the journal is locked.
func (l *Ledger) putMembers(b *batch, u *Update, old, head *block.Header) {
	m := &l.members
	if u.pledges() {
		b.note(l.raiseFormat())
		// It counts as a commit of the journal, so that the watermark notices its loss.
		l.journal.commits++
		b.set(keyCommits, appendNumbers(nil, l.journal.commits))
	}
	switch {
	case len(u.Generations) > 0:
		l.putGenerations(b, u)
	case u.Promise != nil && (m.promise == nil || *u.Promise < *m.promise):
		m.promise = new(*u.Promise)
		b.set(keyPromise, appendNumbers(nil, *m.promise))
	}
	if u.Membership != nil && len(u.Generations) == 0 {
		b.set(keyState, u.Membership)
	}
	if u.Membership != nil || len(u.Generations) > 0 || len(u.Blocks) > 0 && m.trackedAt == old.Hash() {
		m.trackedAt = head.Hash()
		b.set(keyTracked, m.trackedAt[:])
	}
}

func (l *Ledger) putGenerations(b *batch, u *Update) {
	m := &l.members
	for _, generation := range u.Generations {
		m.generations++
		b.set(generationKey(m.generations), generation)
	}
	if u.Overlap > 0 {
		m.overlap = u.Overlap
	}
	b.set(keyGenerations, appendNumbers(nil, m.generations, m.overlap))
	l.dropPromises(b)
}

// dropPromises forgets all that binds this replica in its generation, and the state
// of the changes.
func (l *Ledger) dropPromises(b *batch) {
	l.journal.drop(b, ^uint64(0))
	l.members.promise = nil
	b.delete(keyPromise)
	b.delete(keyState)
}

// raiseFormat durably keeps out the releases that know of no change of members.
func (l *Ledger) raiseFormat() error {
	if version, err := l.readFormat(); err != nil || version >= membersFormat {
		return err
	}
	const draft = formatFile + ".new"
	return errors.Join(
		l.writeFile(draft, fmt.Appendf(nil, "%s%d\n", formatPrefix, membersFormat)),
		l.guard.Rename(l.path(draft), l.path(formatFile)),
		segment.SyncDir(l.guard, l.dir),
	)
}

package operator

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/text"
	"github.com/mibft/mib/internal/core/membership"
)

const retryPause = 100 * time.Millisecond

// Desk is a member's folder and its running replica, whose word it takes.
type Desk struct {
	folder  *config.Replica
	replica endpoint

	// These are as of the last look.
	status     types.Status
	generation *membership.Generation
	identity   ed25519.PrivateKey
}

// Open waits until the folder's replica can commit, and knows the log up to an index.
func Open(ctx context.Context, dir string, index *uint64) (*Desk, error) {
	folder, err := config.LoadReplica(dir)
	if err != nil {
		return nil, err
	}
	d := &Desk{folder: folder, replica: ownEndpoint(folder)}
	return d, retry(ctx, func() error {
		err := d.look(ctx)
		if err == nil && index != nil && d.status.Committed <= *index {
			return transient{fmt.Errorf("there is no change %d, since the log has only %d transactions: see mib member list", *index, d.status.Committed)}
		}
		return err
	})
}

// A transient failure may pass by itself.
type transient struct{ error }

func (t transient) Unwrap() error { return t.error }

// retry tries until there is no transient failure, or returns the last.
func retry(ctx context.Context, try func() error) error {
	var last error
	for {
		err := try()
		if _, again := errors.AsType[transient](err); !again && (err == nil || ctx.Err() == nil) {
			return err
		}
		if ctx.Err() != nil {
			return cmp.Or(last, err)
		}
		last = err
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return err
		}
	}
}

func (d *Desk) look(ctx context.Context) (err error) {
	if d.status, err = ask[types.Status](ctx, d.replica, "/v1/status", nil); err != nil {
		return fmt.Errorf("this member's replica does not answer at %s (%w): start it with mib run --dir %s", d.replica.url, err, text.ShellWord(d.folder.Dir))
	}
	switch s := &d.status; {
	case s.Cluster != d.folder.Cluster.ID:
		return fmt.Errorf("%s serves another cluster: check api_listen in %s", d.replica.url, config.ReplicaFile)
	case s.Version == "":
		return errors.New("this member's replica is too old to change members: restart it with this program")
	case s.Replica < 0:
		return fmt.Errorf("this replica is not a member of generation %d: use the folder of one that is", s.Generation)
	case !s.Ready:
		return transient{fmt.Errorf("this member's replica is not ready: %s", text.OneLine(s.Reason))}
	}
	if d.generation, err = d.generationNumbered(ctx, d.status.Generation); err != nil {
		return err
	}
	identities, err := d.folder.Identities()
	if err != nil {
		return err
	}
	seated := slices.IndexFunc(identities, func(id ed25519.PrivateKey) bool { return d.generation.Index(charter.KeyOf(id)) == d.status.Replica })
	if seated < 0 {
		return fmt.Errorf("%s is another member's replica: check api_listen in %s", d.replica.url, config.ReplicaFile)
	}
	d.identity = identities[seated]
	return nil
}

func (d *Desk) generationNumbered(ctx context.Context, number uint64) (*membership.Generation, error) {
	if number == 0 {
		return d.folder.Cluster.Chain().All()[0], nil
	}
	page, err := ask[types.Generations](ctx, d.replica, fmt.Sprint("/v1/generations?from=", number), nil)
	if err != nil || len(page.Generations) == 0 {
		return nil, fmt.Errorf("this member's replica does not show generation %d: %w", number, cmp.Or(err, membership.ErrMalformed))
	}
	return membership.DecodeGeneration(page.Generations[0].Encoded)
}

// Needed is how many members must approve a change.
func (d *Desk) Needed() int { return d.generation.Approvals() }

// commit may send a record twice, which the log takes once.
func (d *Desk) commit(ctx context.Context, record []byte) (index uint64, err error) {
	err = retry(ctx, func() error {
		result, err := ask[types.Result](ctx, d.replica, "/v1/changes", record)
		if index = result.Index; refusedWith(err, http.StatusServiceUnavailable) || refusedWith(err, http.StatusTooManyRequests) {
			return transient{err}
		}
		return err
	})
	if err != nil && !refusedWith(err, http.StatusConflict) {
		return 0, fmt.Errorf("the record is not known to be in the log, and may still get there (%w): see mib member list", err)
	}
	return index, err
}

// Propose commits a proposal, and returns the number of its change.
func (d *Desk) Propose(ctx context.Context, p *Plan) (uint64, error) {
	id, err := d.commit(ctx, membership.Propose(d.folder.Cluster.ID, d.identity, d.generation.Hash(), d.status.Committed, p.next))
	if err != nil {
		return 0, err
	}
	if _, err := d.replica.call(ctx, fmt.Sprint("/v1/changes/", id), nil); refusedWith(err, http.StatusNotFound) {
		return 0, errors.New("the proposal is void, since another change came first: see mib member list, and propose again")
	}
	return id, nil
}

// ErrCarriedOut is wrapped by the error for a change that is final.
var ErrCarriedOut = errors.New("it has been carried out, or is about to be")

// Change returns an open change, and whether this member's approval of it stands.
func (d *Desk) Change(ctx context.Context, id uint64) (p *Plan, approved bool, err error) {
	open, err := ask[types.OpenChange](ctx, d.replica, fmt.Sprint("/v1/changes/", id), nil)
	switch {
	case err == nil && open.Change.Stage == string(membership.Final), refusedWith(err, http.StatusGone):
		return nil, false, fmt.Errorf("change %d: %w", id, ErrCarriedOut)
	case err != nil:
		return nil, false, err
	case open.Generation != d.generation.Number:
		return nil, false, errors.New("the members have just changed: run this again")
	}
	next, err := charter.Decode(open.Charter)
	if err != nil {
		return nil, false, err
	}
	p, err = d.compare(next)
	return p, slices.Contains(open.Change.Approvals, d.status.Replica), err
}

// Vote commits this member's approval of a change, or its withdrawal.
func (d *Desk) Vote(ctx context.Context, id uint64, approve bool) error {
	sign := membership.Withdraw
	if approve {
		sign = membership.Approve
	}
	_, err := d.commit(ctx, sign(d.folder.Cluster.ID, d.identity, id))
	if err == nil && approve {
		return nil
	}
	// The change may have become final first, and a withdrawal is then void.
	if _, _, late := d.Change(ctx, id); errors.Is(late, ErrCarriedOut) {
		return late
	}
	return err
}

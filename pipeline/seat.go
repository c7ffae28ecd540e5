package pipeline

import (
	"crypto/ed25519"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/internal/durable"
	"github.com/mibft/mib/ledger"
)

// joinedFile tells a newcomer that has lost its data from one that has had none yet.
const joinedFile = "joined"

// seat is the replica's place in the newest generation that its ledger proves.
type seat struct {
	*core.Seat
	cluster    *config.Cluster // as it is in that generation
	budget     budget
	identities []ed25519.PrivateKey
}

// findSeat reads the generations and the state of the changes from the ledger.
func (r *Replica) findSeat(state core.Ledger) (seat, error) {
	settings := *r.config.Replica
	known := settings.Cluster.Chain()
	chain := membership.NewChain(known.All()[0])
	if r.seat.Seat != nil {
		chain = r.seat.Chain
	}
	stored, err := r.ledger.Membership()
	if err != nil {
		return seat{}, err
	}
	identities, err := r.identities()
	if err != nil {
		return seat{}, err
	}
	s := seat{identities: identities}
	if chain, err = extend(chain, stored.Generations[chain.Latest().Number:]); err == nil {
		s.Seat, err = core.NewSeat(chain, identities, state, core.Tracking{Tracked: stored.Tracked, State: stored.State, Promise: stored.Promise})
	}
	if err != nil {
		return s, fmt.Errorf("%w: %w; start once with --rejoin, which keeps it aside", ledger.ErrCorrupt, err)
	}
	s.cluster = settings.Cluster.Of(chain.Latest())
	s.Addresses = addresses(s.cluster)
	if known.Latest().Number > chain.Latest().Number {
		s.Hints = addresses(settings.Cluster.Of(known.Latest()))
	}
	settings.Cluster = s.cluster
	s.budget, err = newBudget(&settings)
	return s, err
}

// identities are read for each seat, since a next one can be added at any time.
func (r *Replica) identities() ([]ed25519.PrivateKey, error) {
	identities, err := r.config.Replica.Identities()
	if err != nil && r.seat.identities != nil {
		r.log.Error("cannot read the replica's keys again, and goes on with those that it has", "cause", err)
		return r.seat.identities, nil
	}
	return identities, err
}

func extend(chain membership.Chain, generations [][]byte) (membership.Chain, error) {
	for _, encoded := range generations {
		g, err := membership.DecodeGeneration(encoded)
		if err != nil {
			return chain, err
		}
		if chain, err = chain.Extend(g); err != nil {
			return chain, err
		}
	}
	return chain, nil
}

func addresses(c *config.Cluster) (all []string) {
	for _, member := range c.Members {
		all = append(all, member.Address)
	}
	return all
}

// peerKeys lists the members and then the observers.
func (s *seat) peerKeys() []ed25519.PublicKey {
	all := s.Chain.Latest().SigningKeys()
	for i := range s.Observers {
		all = append(all, s.Observers[i][:])
	}
	if s.Role != core.Member {
		all = append(all, s.Identity.Public().(ed25519.PublicKey))
	}
	return all
}

// observerSuite is all the cryptography that a replica without a vote needs.
type observerSuite struct {
	threshold.Suite
	*membership.Generation
}

func (observerSuite) Overhead() int { return tdh2.Overhead }

func (s observerSuite) Verify(signer int, message []byte, signature [64]byte) bool {
	return s.Generation.Verify(signer, message, signature)
}

func (r *Replica) suite(s *seat) (threshold.Suite, error) {
	g := s.Chain.Latest()
	switch {
	case s.Role != core.Member:
		return observerSuite{Generation: g}, nil
	case g.Number == 0:
		return r.links.founder.suite(r.config.Replica), nil
	}
	public, secret, err := g.ThresholdKeys(s.cluster.ID, s.Identity)
	if s.BadShares = errors.Is(err, membership.ErrBadShares); s.BadShares {
		r.log.Error("a dealer has given this member bad shares, so it can help with neither coins nor decryption " +
			"and counts among the f faulty ones: propose another change, which makes new keys")
		secret, err = &keys.Secret{Replica: s.Self, Signing: s.Identity}, nil
	}
	if err != nil {
		return nil, err
	}
	return threshold.New(s.cluster.ID, public, secret, cryptorand.Reader), nil
}

// neverJoined reports whether a folder may lack its data without having lost promises.
func neverJoined(r *config.Replica) bool {
	_, err := os.Stat(filepath.Join(r.Dir, joinedFile))
	return r.Index < 0 && errors.Is(err, fs.ErrNotExist)
}

// noteSeat brings a member's folder up to date. The replica can run without that.
func (r *Replica) noteSeat() {
	settings := r.config.Replica
	if r.seat.Role != core.Member || r.seat.Chain.Latest().Number == 0 {
		return
	}
	key := charter.KeyOf(r.seat.Identity)
	err := r.ledger.SetIdentity(key)
	if err == nil {
		err = settings.Promote(key)
	}
	if err != nil {
		r.log.Error("the replica's next identity has taken over", "cause", err)
	}
	if neverJoined(settings) {
		const note = "This replica has been a member. Without its data it starts only with --rejoin.\n"
		if err := durable.Replace(filepath.Join(settings.Dir, joinedFile), []byte(note), 0o644); err != nil {
			r.log.Warn("cannot note in its folder that this replica has joined, so a loss of its data would go unnoticed at the start", "cause", err)
		}
	}
}

// reseat replaces a wound core, and all links.
func (r *Replica) reseat() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	old, before := r.core, r.seat.Chain.Latest()
	r.links.close()
	r.disk.restartCounts()
	if !old.WindowMatches() {
		r.window.Close()
		r.window = nil
	}
	if err := r.takeSeat(); err != nil {
		return err
	}
	for _, t := range r.core.Succeed(old) {
		r.refuse(t)
	}
	if g := r.seat.Chain.Latest(); g != before {
		r.log.Info("the members have changed", "generation", g.Number, "first_height", g.First,
			"protocol", g.Protocol.Name, "n", g.N(), "f", g.F, "member", r.seat.Role == core.Member)
	}
	r.inbox.post(func(*mail) {})
	return nil
}

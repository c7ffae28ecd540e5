// Package membership decides who is a member, as a pure function of the log.
//
// A [Generation] is one list of members with its own threshold keys. A [State]
// reads the control records among that generation's blocks until a change is
// final, and so yields the next generation. The old members then sign its
// succession, and a [Chain] of those leads from the first cluster.toml to any
// later generation.
//
// Nothing here has a goroutine, clock, socket, disk or randomness, and the SDK
// imports it. docs/members.md gives the rules and formats.
package membership

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

const successionDomain = "mib/2 succession\x00"

// Causes for which ThresholdKeys returns the public keys alone.
var (
	ErrNotMember = errors.New("this identity is not a member of the generation")
	ErrBadShares = errors.New("the generation's dealings give this member bad shares")
)

// Generation is the members from one height on. It comes from Origin, State.Next
// or DecodeGeneration, and is never changed.
type Generation struct {
	Number uint64
	First  uint64   // its first height
	Change uint64   // the log index of the PROPOSE that made it
	Parent [32]byte // the hash of the generation before
	Set    [32]byte // the hash of its dealings
	F      int
	Keys   []charter.Key // by replica

	// A brief generation, which is enough to check certificates, lacks these. A
	// dealt generation 0 lacks only the Charter.
	Protocol protocol.Spec
	charter.Parameters
	Charter *charter.Charter

	Succession Succession // empty in generation 0, and until the old members have signed
	Dealings   []Dealt    // the set, in log order; only replicas need it

	charterHash, hash [32]byte
}

// Succession proves that a generation follows its parent.
type Succession struct {
	Block      block.Hash        // of the parent's last block, at First-1
	Signatures block.Certificate // by the parent's members, over SuccessionMessage
}

// Dealt is one dealing of a set.
type Dealt struct {
	Dealer int
	Bytes  []byte
}

// Origin returns generation 0, whose hash is the cluster ID. The charter is nil
// if the cluster had a dealer.
func Origin(cluster [32]byte, spec protocol.Spec, f int, p charter.Parameters, signing []ed25519.PublicKey, c *charter.Charter) *Generation {
	g := &Generation{First: 1, F: f, Protocol: spec, Parameters: p, Charter: c, hash: cluster}
	for _, key := range signing {
		g.Keys = append(g.Keys, charter.Key(key))
	}
	return g
}

func (g *Generation) setCharter(c *charter.Charter, encoded []byte) {
	g.Charter, g.Protocol, g.Parameters, g.F, g.Keys = c, c.Protocol, c.Parameters, c.F, nil
	for i := range c.Cards {
		g.Keys = append(g.Keys, c.Cards[i].Signing)
	}
	g.charterHash = group.NewTranscript("mib/2 charter").Bytes(encoded).Digest()
}

// seal computes the hash, which a brief generation can do too.
func (g *Generation) seal() {
	g.hash = group.NewTranscript("mib/2 generation").Bytes(g.appendSummary(nil)).Digest()
}

// Hash binds all of the generation but its succession, and through Parent the cluster.
func (g *Generation) Hash() [32]byte { return g.hash }

// N is the number of members.
func (g *Generation) N() int { return len(g.Keys) }

// Index returns the replica that has a key, or -1.
func (g *Generation) Index(key charter.Key) int { return slices.Index(g.Keys, key) }

// Verify is a block.VerifyFunc for the members.
func (g *Generation) Verify(signer int, message []byte, signature [64]byte) bool {
	return signer >= 0 && signer < g.N() && g.Keys[signer].Signed(message, signature[:])
}

// SigningKeys lists the members' keys as package keys has them.
func (g *Generation) SigningKeys() []ed25519.PublicKey {
	signing := make([]ed25519.PublicKey, g.N())
	for i := range signing {
		signing[i] = g.Keys[i][:]
	}
	return signing
}

// Approvals is how many members must approve a change.
func (g *Generation) Approvals() int { return g.N() - g.F }

// Successors is how many members must sign the next generation's succession:
// the correct ones among the approvers, who are sure to know of it.
func (g *Generation) Successors() int { return g.N() - 2*g.F }

// SuccessionMessage is what the parent's members sign, given the hash of their last block.
func (g *Generation) SuccessionMessage(cluster [32]byte, last block.Hash) []byte {
	message := slices.Concat([]byte(successionDomain), cluster[:], g.hash[:])
	return append(binary.BigEndian.AppendUint64(message, g.First-1), last[:]...)
}

// WithSuccession returns a copy that has a succession, with its signatures in order.
func (g *Generation) WithSuccession(s Succession) *Generation {
	copied := *g
	s.Signatures = slices.SortedFunc(slices.Values(s.Signatures), func(a, b block.Signature) int { return a.Replica - b.Replica })
	copied.Succession = s
	return &copied
}

// WithoutDealings returns a copy for a client that needs the addresses.
func (g *Generation) WithoutDealings() *Generation {
	copied := *g
	copied.Dealings = nil
	return &copied
}

// Brief returns a copy for a receipt.
func (g *Generation) Brief() *Generation {
	brief := g.WithoutDealings()
	brief.Charter, brief.Protocol, brief.Parameters = nil, protocol.Spec{}, charter.Parameters{}
	return brief
}

// session checks that the generation has its dealings, and that they are those of Set.
func (g *Generation) session(cluster [32]byte) (*dealing.Session, error) {
	if g.Charter == nil || len(g.Dealings) == 0 {
		return nil, fmt.Errorf("generation %d is without its dealings", g.Number)
	}
	session, err := g.Charter.Session(dealing.Occasion{Cluster: cluster, Generation: g.Number, Change: g.Change})
	if err != nil {
		return nil, err
	}
	var digests []group.Digest
	for _, d := range g.Dealings {
		digests = append(digests, session.Digest(d.Dealer, d.Bytes))
	}
	if session.SetHash(digests) != g.Set {
		return nil, fmt.Errorf("generation %d has other dealings than its members agreed on", g.Number)
	}
	return session, nil
}

// ThresholdKeys derives the keys of a generation above 0 from its dealings. With
// ErrNotMember or ErrBadShares the public keys are still returned. The identity may be nil.
func (g *Generation) ThresholdKeys(cluster [32]byte, identity ed25519.PrivateKey) (*keys.Public, *keys.Secret, error) {
	session, err := g.session(cluster)
	if err != nil {
		return nil, nil, err
	}
	set := make([]*dealing.Dealing, len(g.Dealings))
	for i, d := range g.Dealings {
		if set[i], err = session.Check(d.Dealer, d.Bytes); err != nil {
			return nil, nil, fmt.Errorf("in generation %d, the dealing of replica %d %w", g.Number, d.Dealer, err)
		}
	}
	public := session.PublicKeys(set, g.SigningKeys())
	if identity == nil || g.Index(charter.KeyOf(identity)) < 0 {
		return public, nil, ErrNotMember
	}
	secret, err := session.SecretKeys(set, g.Index(charter.KeyOf(identity)), identity)
	if err != nil {
		return public, nil, ErrBadShares
	}
	return public, secret, nil
}

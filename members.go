package mib

import (
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/pipeline"
)

var (
	// ErrNotMember is returned for a submission to a replica that has yet to be
	// added, or has left. One that was waiting as it left may have been committed.
	ErrNotMember = pipeline.ErrNotMember
	// ErrRetired is what [Replica.Err] returns for a replica that has stopped because
	// the members have changed and no longer need it. It is no failure.
	ErrRetired = pipeline.ErrRetired
)

// Members is one generation of a cluster: who its members are from one block on.
type Members struct {
	Generation  uint64 // from 0
	FirstHeight uint64
	Protocol    string
	F           int
	Replicas    []Member // by number
	// Self is this replica's number, or -1 if its present key is not among them.
	Self int
}

// Member is one replica of a generation.
type Member struct {
	Key [32]byte // Ed25519
	// Operators may edit these in their copies of cluster.toml, so Apply must not depend on them.
	Address string // for other replicas, as host:port
	API     string // the URL of the client API
}

// Members returns the newest generation that this replica knows of.
func (r *Replica) Members() Members {
	m := r.pipeline.Membership()
	return describe(&m, m.Chain.Latest())
}

// MembersAt returns the generation that made the block at a height. For a block
// that this replica has, such as that of an [Entry], every replica gives the same
// answer but for Self and the addresses. Apply may call it.
func (r *Replica) MembersAt(height uint64) Members {
	m := r.pipeline.Membership()
	return describe(&m, m.Chain.At(height))
}

func describe(m *pipeline.Membership, g *membership.Generation) Members {
	members := Members{Generation: g.Number, FirstHeight: g.First, Protocol: g.Protocol.Name, F: g.F, Self: g.Index(charter.KeyOf(m.Identity))}
	for i, place := range m.Cluster.Of(g).Members {
		members.Replicas = append(members.Replicas, Member{Key: g.Keys[i], Address: place.Address, API: place.API})
	}
	return members
}

// marks is the test behind Entry.Control.
func (r *Replica) marks(height uint64, tx []byte) bool {
	return membership.HasPrefix(tx) && r.pipeline.Membership().Chain.Marks(height, tx)
}

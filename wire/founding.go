package wire

import "github.com/mibft/mib/protocol"

// The kinds with which members make their first keys. Proposer is a dealer.
const (
	KindDealing      Kind = 72 + iota // a dealing
	KindComplaint                     // proof that a dealing gives the sender bad shares
	KindSetSignature                  // the digests of all dealings, and the sender's signature over them
	KindFounded                       // the same with every member's signature
	KindWantDealing                   // asks a member that is done for a dealing
)

// maxFounding is above the largest dealing, and holds a digest and a signature for each member.
const maxFounding = protocol.MaxReplicas * (32 + 64)

// Founding reports whether messages of this kind belong to the founding.
func (k Kind) Founding() bool { return k >= KindDealing && k <= KindWantDealing }

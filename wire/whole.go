package wire

// The kinds with which a proposal travels whole, so that shards go only to who asks.
const (
	KindWhole Kind = 104 + iota // the proposer's data shards, back to back, in place of INIT
	KindHave                    // a WITNESS or LEARN without its shard
	KindWant                    // asks for the shards behind the HAVEs of one broadcast
)

// The Value of a HAVE tells the size of its proposal, which steers only timers.
const (
	HaveEmpty uint8 = iota
	HaveSmall
	HaveLarge
)

// Disperses reports whether messages of this kind carry a shard or a whole proposal.
func (k Kind) Disperses() bool { return k.HasShard() || k == KindWhole }

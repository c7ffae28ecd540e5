package protocol

// Quorum holds a cluster's sizes and names each threshold. Every count is of
// distinct senders, oneself included.
type Quorum struct {
	N int // replicas
	F int // Byzantine replicas tolerated
	M int // replicas that take an active part in one broadcast
}

// Quorum returns the thresholds for an n and f that Faults accepted.
func (s Spec) Quorum(n, f int) Quorum {
	q := Quorum{N: n, F: f, M: n}
	switch {
	case s.Learners && s.Broadcast == MBC:
		q.M = 5*f + 1
	case s.Learners:
		q.M = 3*f + 1
	}
	return q
}

// OneCorrect senders include a correct one.
func (q Quorum) OneCorrect() int { return q.F + 1 }

// Amplify senders include OneCorrect correct ones, whom everybody will hear.
func (q Quorum) Amplify() int { return 2*q.F + 1 }

// Live is the most senders that can be waited for.
func (q Quorum) Live() int { return q.N - q.F }

// Decode shards rebuild a value: the correct senders among any Deliver.
func (q Quorum) Decode() int { return q.M - 2*q.F }

// Deliver is the most senders of an active set that can be waited for.
func (q Quorum) Deliver() int { return q.M - q.F }

// Decide equal votes leave Adopt of them in every replica's first Live votes,
// after f go unheard and f change sides.
func (q Quorum) Decide() int { return (q.N+3*q.F)/2 + 1 }

// Adopt votes are a strict majority of Live votes, so only one value has them.
func (q Quorum) Adopt() int { return (q.N-q.F)/2 + 1 }

// Position is a replica's place in a proposer's active set, and so the index
// of its shard. A position of M or more is a learner's.
func (q Quorum) Position(proposer, replica int) int { return (replica - proposer + q.N) % q.N }

// Member is the replica at a position of a proposer's active set.
func (q Quorum) Member(proposer, position int) int { return (proposer + position) % q.N }

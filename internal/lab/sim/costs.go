package sim

import (
	"time"

	"github.com/mibft/mib/internal/core/threshold"
)

// Costs is the CPU time of a replica's work, in nanoseconds. What is left zero
// is free.
type Costs struct {
	Overheads

	// The transport, at each end of a link.
	NetworkByte, NetworkFrame float64

	// The core's own goroutine.
	Turn      float64 // one wake-up with its Flush
	Message   float64 // one received message
	Shard     float64 // the Merkle path of a received shard
	ShardByte float64 // hashing a received shard
	CommitTx  float64 // the duplicate window, the mempool and the block's tree

	// Workers. Bytes are those of a whole proposal, not of its parity.
	Job        float64 // handing one over and back
	CodedByte  float64 // encoding, or decoding and checking, with the tree
	CipherByte float64 // AES-GCM, either way
	HashedByte float64 // transaction IDs
	IngestTx   float64 // a client's transaction, from its socket to the answer

	// The disk. Profile.Sync is the wait besides.
	JournalByte float64
	StoreTx     float64

	// Cryptography.
	Encrypt      float64 // one capsule
	Open         float64 // the proof over an epoch's own shares
	OpenCapsule  float64 // checking one capsule and making its share
	CheckShares  float64 // one sender's proof
	CheckShare   float64 // each share under it
	CombineShare float64 // each of the f+1 shares of one ciphertext
	CoinShare    float64
	CoinCheck    float64 // one sender's share
	CoinCombine  float64 // each of the f+1 shares
	Sign, Verify float64
}

// Overheads are what only a whole cluster shows: system calls, wake-ups and the
// clients' own work. They dominate small epochs.
type Overheads struct {
	Sync float64 // one synced write
	// Burst is all that one turn sends to one peer: sending, receiving and
	// acknowledging it. Each end pays half.
	Burst float64
	// Request is one HTTP request. The replica pays it, and so does its client.
	Request float64
	// ClientTx is the client's work on a transaction.
	ClientTx float64
	// Slowdown multiplies all other costs, which are those of a loop with warm
	// caches and no garbage. 0 is 1.
	Slowdown float64
}

// Work is CPU time by the overhead that prices it. Only clients that share the
// replicas' cores have any.
type Work struct {
	Syncs, Bursts, Requests   time.Duration
	Rest                      time.Duration // of the replicas; Slowdown prices it
	ClientRequests, ClientTxs time.Duration
}

// Replicas is the time of all replicas together.
func (w Work) Replicas() time.Duration { return w.Syncs + w.Bursts + w.Requests + w.Rest }

// Total includes the clients.
func (w Work) Total() time.Duration { return w.Replicas() + w.ClientRequests + w.ClientTxs }

// pricedSuite charges the stand-in's operations as if they were real.
type pricedSuite struct {
	threshold.Suite
	m *meteredMachine
}

func (s pricedSuite) Encrypt(dst, plain []byte, epoch uint64, proposer int) error {
	s.m.spent += s.m.Encrypt + s.m.CipherByte*s.m.scale*float64(len(plain))
	return s.Suite.Encrypt(dst, plain, epoch, proposer)
}

func (s pricedSuite) Sign(message []byte) [64]byte {
	s.m.spent += s.m.Sign
	return s.Suite.Sign(message)
}

func (s pricedSuite) Verify(signer int, message []byte, signature [64]byte) bool {
	s.m.spent += s.m.Verify
	return s.Suite.Verify(signer, message, signature)
}

func (s pricedSuite) Open(epoch uint64, ciphertexts [][]byte) (threshold.Opening, error) {
	opening, err := s.Suite.Open(epoch, ciphertexts)
	priced := pricedOpening{Opening: opening, m: s.m}
	for _, c := range ciphertexts {
		if c != nil {
			priced.capsules++
		}
	}
	if priced.capsules > 0 {
		s.m.spent += s.m.Open + s.m.OpenCapsule*priced.capsules
	}
	return priced, err
}

func (s pricedSuite) CoinShare(epoch uint64, proposer int, round uint32) (threshold.Toss, error) {
	s.m.spent += s.m.CoinShare
	toss, err := s.Suite.CoinShare(epoch, proposer, round)
	return pricedToss{toss, s.m}, err
}

type pricedOpening struct {
	threshold.Opening
	m        *meteredMachine
	capsules float64
}

func (o pricedOpening) Add(sender int, shares []byte) bool {
	o.m.spent += o.m.CheckShares + o.m.CheckShare*o.capsules
	return o.Opening.Add(sender, shares)
}

func (o pricedOpening) Decrypt(dst []byte, proposer int) bool {
	o.m.spent += o.m.CombineShare*float64(o.m.w.q.OneCorrect()) + o.m.CipherByte*o.m.scale*float64(len(dst))
	return o.Opening.Decrypt(dst, proposer)
}

type pricedToss struct {
	threshold.Toss
	m *meteredMachine
}

func (t pricedToss) Add(sender int, share []byte) bool {
	t.m.spent += t.m.CoinCheck
	return t.Toss.Add(sender, share)
}

func (t pricedToss) Value() bool {
	t.m.spent += t.m.CoinCombine * float64(t.m.w.q.OneCorrect())
	return t.Toss.Value()
}

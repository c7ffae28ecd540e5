package sim

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/protocol"
)

// standIn is INSECURE STAND-IN CRYPTOGRAPHY: it hides nothing, and anybody could
// forge it. It has the real sizes and gives the real verdicts on what the
// adversaries do, which is to damage, copy and misattribute.
type standIn struct {
	key  uint64 // of the cluster
	f    int
	self int
	// nonce makes every ciphertext new, so that proposing again is a contradiction.
	nonce uint64
}

// StandIn returns one replica's INSECURE stand-in, for the simulator in package changes.
func StandIn(key uint64, f, self int) threshold.Suite { return &standIn{key: key, f: f, self: self} }

// What a stamp is for.
const (
	forCapsule = iota + 1
	forBody
	forShares
	forCoin
	forCoinShare
	forSignature
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint64 { return uint64(crc32.Checksum(data, castagnoli)) }

// mix folds values into a state with the finaliser of SplitMix64.
func mix(state uint64, values ...uint64) uint64 {
	for _, value := range values {
		state = (state ^ value) + 0x9e3779b97f4a7c15
		state = (state ^ state>>30) * 0xbf58476d1ce4e5b9
		state = (state ^ state>>27) * 0x94d049bb133111eb
		state ^= state >> 31
	}
	return state
}

// stamp makes dst, of at least 8 bytes, stand for a value.
func stamp(dst []byte, value uint64) []byte {
	clear(dst)
	binary.LittleEndian.PutUint64(dst, value)
	return dst
}

var zeros = make([]byte, threshold.MaxSharesSize(protocol.MaxReplicas))

func stamped(data []byte, size int, value uint64) bool {
	return len(data) == size && binary.LittleEndian.Uint64(data) == value && bytes.Equal(data[8:], zeros[:size-8])
}

const tagSize = tdh2.Overhead - threshold.CapsuleSize

func (s *standIn) Overhead() int { return tdh2.Overhead }

func (s *standIn) Encrypt(dst, plain []byte, epoch uint64, proposer int) error {
	body := dst[threshold.CapsuleSize : len(dst)-tagSize]
	copy(body, plain)
	stamp(dst[:threshold.CapsuleSize], mix(s.key, forCapsule, epoch, uint64(proposer)))
	s.nonce++
	copy(dst[len(dst)-tagSize:], tag(s.key, s.nonce, body))
	return nil
}

func tag(key, nonce uint64, body []byte) []byte {
	return binary.LittleEndian.AppendUint64(stamp(make([]byte, 8, tagSize), nonce), mix(key, forBody, nonce, checksum(body)))
}

func (s *standIn) Sign(message []byte) (signature [64]byte) {
	stamp(signature[:], mix(s.key, forSignature, uint64(s.self), checksum(message)))
	return signature
}

func (s *standIn) Verify(signer int, message []byte, signature [64]byte) bool {
	return stamped(signature[:], len(signature), mix(s.key, forSignature, uint64(signer), checksum(message)))
}

// standInShares counts the senders whose shares are of one subject.
type standInShares struct {
	subject      uint64
	size, needed int
	self         int
	senders      protocol.Set
}

func (s *standIn) shares(subject uint64, size int) standInShares {
	return standInShares{subject: subject, size: size, needed: s.f + 1, self: s.self, senders: protocol.Only(s.self)}
}

func (s *standInShares) Share() []byte {
	return stamp(make([]byte, s.size), mix(s.subject, uint64(s.self)))
}

func (s *standInShares) Add(sender int, share []byte) bool {
	valid := stamped(share, s.size, mix(s.subject, uint64(sender)))
	if valid {
		s.senders.Add(sender)
	}
	return valid
}

func (s *standInShares) Missing() int { return max(0, s.needed-s.senders.Count()) }

func (s *standInShares) mustBeComplete() {
	if s.Missing() > 0 {
		panic("a secret was read before f+1 shares were in")
	}
}

type standInToss struct{ standInShares }

func (s *standIn) CoinShare(epoch uint64, proposer int, round uint32) (threshold.Toss, error) {
	return &standInToss{s.shares(mix(s.key, forCoinShare, epoch, uint64(proposer), uint64(round)), threshold.CoinShareSize)}, nil
}

func (t *standInToss) Value() bool {
	t.mustBeComplete()
	return mix(t.subject, forCoin, forCoin)&1 == 1
}

type standInOpening struct {
	standInShares
	key   uint64
	valid [][]byte // by proposer
}

func (s *standIn) Open(epoch uint64, ciphertexts [][]byte) (threshold.Opening, error) {
	o := &standInOpening{key: s.key, valid: slices.Clone(ciphertexts)}
	subject, count := mix(s.key, forShares, epoch), 0
	for proposer, c := range ciphertexts {
		if len(c) < tdh2.Overhead || !stamped(c[:threshold.CapsuleSize], threshold.CapsuleSize, mix(s.key, forCapsule, epoch, uint64(proposer))) {
			o.valid[proposer] = nil
			continue
		}
		subject = mix(subject, uint64(proposer), checksum(c[len(c)-tagSize:]))
		count++
	}
	if count > 0 {
		o.standInShares = s.shares(subject, threshold.MaxSharesSize(count))
	}
	return o, nil
}

func (o *standInOpening) Valid(proposer int) bool { return o.valid[proposer] != nil }

func (o *standInOpening) Shares() []byte {
	if o.needed == 0 {
		return nil
	}
	return o.Share()
}

func (o *standInOpening) Decrypt(dst []byte, proposer int) bool {
	o.mustBeComplete()
	c := o.valid[proposer]
	copy(dst, c[threshold.CapsuleSize:len(c)-tagSize])
	found := c[len(c)-tagSize:]
	return bytes.Equal(found, tag(o.key, binary.LittleEndian.Uint64(found), dst))
}

package group

import (
	"encoding/binary"
	"fmt"
	"io"
	"sync"

	"github.com/zeebo/blake3"
)

// Digest is the hash of a Transcript.
type Digest = [32]byte

// Transcript is the input of a hash: a domain and then fields, each after its
// length, so that no two sequences of fields give the same bytes. As with
// append, extending a transcript uses it up.
type Transcript []byte

// NewTranscript starts a transcript. Every use of a hash has its own domain.
func NewTranscript(domain string) Transcript {
	t := binary.BigEndian.AppendUint32(make([]byte, 0, 384), uint32(len(domain)))
	return append(t, domain...)
}

// Bytes adds a field.
func (t Transcript) Bytes(b []byte) Transcript {
	return append(binary.BigEndian.AppendUint32(t, uint32(len(b))), b...)
}

// Index adds a small number as a field of 4 bytes.
func (t Transcript) Index(i int) Transcript {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(t, 4), uint32(i))
}

// Point adds the encoding of p as a field.
func (t Transcript) Point(p *Point) Transcript {
	return AppendPoint(binary.BigEndian.AppendUint32(t, Size), p)
}

// Digest hashes the transcript.
func (t Transcript) Digest() Digest { return blake3.Sum256(t) }

// Scalar hashes the transcript to a uniform scalar.
func (t Transcript) Scalar() (s Scalar) {
	wide := blake3.Sum512(t)
	_, _ = s.SetBytesModOrderWide(wide[:]) // fails only for another length
	return s
}

// Weights returns the coefficients for checking count equations as one. The
// seed must bind everything that a prover chose: errors then cancel with
// probability 2^-128 per attempt. The first weight is 1, which loses nothing,
// as an error cannot cancel by itself.
func Weights(seed Digest, count int) []Scalar {
	weights := make([]Scalar, count)
	weights[0].One()
	prefix := NewTranscript("mib/1 weight").Bytes(seed[:])
	for i := 1; i < count; i++ {
		b := prefix.Index(i).Digest()
		clear(b[16:])
		_, _ = weights[i].SetBits(b[:]) // fails only for another length
	}
	return weights
}

// Hedge makes secret seeds from a reader, a long-term secret and the matter at
// hand, so that a reader that is predictable or repeats gives no key away. It
// is safe for concurrent use, and a seeded reader gives repeatable seeds.
type Hedge struct {
	mutex  sync.Mutex
	random io.Reader
	secret [Size]byte
}

// NewHedge returns a Hedge that reads from random.
func NewHedge(secret [Size]byte, random io.Reader) *Hedge {
	return &Hedge{random: random, secret: secret}
}

// Seed returns a fresh secret for one purpose and subject.
func (h *Hedge) Seed(domain string, subject []byte) (Digest, error) {
	var fresh [Size]byte
	h.mutex.Lock()
	_, err := io.ReadFull(h.random, fresh[:])
	h.mutex.Unlock()
	if err != nil {
		return Digest{}, fmt.Errorf("read randomness: %w", err)
	}
	return NewTranscript(domain).Bytes(h.secret[:]).Bytes(fresh[:]).Bytes(subject).Digest(), nil
}

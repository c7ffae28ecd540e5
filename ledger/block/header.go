package block

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/zeebo/blake3"
)

// HeaderSize is the length of an encoded header.
const HeaderSize = 1 + 8 + 8 + 4 + 32 + 32 + 32

const (
	headerVersion  = 1
	headerContext  = "mib v1 block header"
	signingContext = "mib v1 block signature"
)

// ErrMalformed is wrapped by the errors of ParseHeader and ParseCertificate.
var ErrMalformed = errors.New("malformed")

// Headers are hashed under a key, so that no transaction's ID is also the hash
// of a header.
var headerHasher = blake3.NewDeriveKey(headerContext)

// Block is the outcome of one epoch.
type Block struct {
	Header      Header
	IDs         []ID
	Body        [][]byte    // runs of whole transactions, which together are one batch
	Certificate Certificate // nil until f+1 replicas have signed
}

// Header names a block and, through Parent, the whole log before it.
type Header struct {
	Height     uint64     // the epoch, from 1
	FirstIndex uint64     // the log index of the first transaction
	Count      uint32     // the number of transactions; may be 0
	Accepted   ReplicaSet // whose proposals the epoch accepted
	Parent     Hash       // the hash of the header before
	TxRoot     Hash       // the Merkle root of the IDs
}

// Genesis returns the header of height 0, which ties a chain to its cluster.
func Genesis(cluster Hash) Header { return Header{Parent: cluster} }

// End returns the length of the log up to and including this block.
func (h *Header) End() uint64 { return h.FirstIndex + uint64(h.Count) }

// Append appends the HeaderSize bytes of the header.
func (h *Header) Append(dst []byte) []byte {
	dst = append(dst, headerVersion)
	dst = binary.BigEndian.AppendUint64(dst, h.Height)
	dst = binary.BigEndian.AppendUint64(dst, h.FirstIndex)
	dst = binary.BigEndian.AppendUint32(dst, h.Count)
	dst = append(dst, h.Accepted[:]...)
	dst = append(dst, h.Parent[:]...)
	return append(dst, h.TxRoot[:]...)
}

// ParseHeader decodes exactly one header.
func ParseHeader(data []byte) (Header, error) {
	if len(data) > 0 && data[0] != headerVersion {
		return Header{}, fmt.Errorf("%w block header: it has format %d and this program reads format %d; a newer format needs a newer mib",
			ErrMalformed, data[0], headerVersion)
	}
	if len(data) != HeaderSize {
		return Header{}, fmt.Errorf("%w block header: %d bytes instead of %d", ErrMalformed, len(data), HeaderSize)
	}
	h := Header{
		Height:     binary.BigEndian.Uint64(data[1:]),
		FirstIndex: binary.BigEndian.Uint64(data[9:]),
		Count:      binary.BigEndian.Uint32(data[17:]),
		Accepted:   ReplicaSet(data[21:]),
		Parent:     Hash(data[53:]),
		TxRoot:     Hash(data[85:]),
	}
	if h.FirstIndex > math.MaxUint64-uint64(h.Count) {
		return Header{}, fmt.Errorf("%w block header: its log indexes overflow", ErrMalformed)
	}
	return h, nil
}

// Hash returns the hash that the next header and the signatures refer to.
func (h *Header) Hash() (hash Hash) {
	hasher := headerHasher.Clone()
	_, _ = hasher.Write(h.Append(make([]byte, 0, HeaderSize))) // never fails
	hasher.Sum(hash[:0])
	return hash
}

// SigningMessage returns what a replica signs once it has stored a block.
func SigningMessage(cluster Hash, height uint64, headerHash Hash) []byte {
	message := make([]byte, 0, len(signingContext)+len(cluster)+8+len(headerHash))
	message = append(message, signingContext...)
	message = append(message, cluster[:]...)
	message = binary.BigEndian.AppendUint64(message, height)
	return append(message, headerHash[:]...)
}

// ReplicaSet is a set of replicas 0 to 255. Replica i is bit i%8 of byte i/8.
type ReplicaSet [32]byte

const maxReplicas = 8 * len(ReplicaSet{})

// Add puts replica i, which must be in range, into the set.
func (s *ReplicaSet) Add(i int) { s[i>>3] |= 1 << (i & 7) }

// Remove takes replica i, which must be in range, out of the set.
func (s *ReplicaSet) Remove(i int) { s[i>>3] &^= 1 << (i & 7) }

// Has reports whether replica i is in the set.
func (s ReplicaSet) Has(i int) bool { return i >= 0 && i < maxReplicas && s[i>>3]>>(i&7)&1 == 1 }

// Count returns the size of the set.
func (s ReplicaSet) Count() int {
	count := 0
	for i := 0; i < len(s); i += 8 {
		count += bits.OnesCount64(binary.LittleEndian.Uint64(s[i:]))
	}
	return count
}

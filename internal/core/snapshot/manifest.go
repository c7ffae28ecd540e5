package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

const (
	// ChunkSize is what replicas cut their snapshots into, and the most that they accept.
	ChunkSize = 512 << 10
	// MaxChunks bounds a snapshot, at 128 GiB.
	MaxChunks = 1 << 18

	manifestVersion = 1
	manifestSize    = 1 + 8 + 8 + 8 + 4 + 32
	signingContext  = "mib v1 snapshot signature"
)

// ErrDamaged is wrapped by errors that mean a stored snapshot is of no more use.
var ErrDamaged = errors.New("damaged")

// A Manifest names one state of the application. The zero value names none.
type Manifest struct {
	Position  uint64 // the number of transactions that the state reflects
	Height    uint64 // of the block that holds the last of them
	Size      uint64 // in bytes
	ChunkSize uint32
	Root      merkle.Hash // over the chunks
}

// Chunks is the number of chunks, of which only the last may be short.
func (m Manifest) Chunks() int { return int((m.Size + uint64(m.ChunkSize) - 1) / uint64(m.ChunkSize)) }

// Extent says where a chunk lies in the state.
func (m Manifest) Extent(chunk int) (offset int64, size int) {
	start := uint64(chunk) * uint64(m.ChunkSize)
	return int64(start), int(min(uint64(m.ChunkSize), m.Size-start))
}

func (m Manifest) append(dst []byte) []byte {
	dst = append(dst, manifestVersion)
	dst = binary.BigEndian.AppendUint64(dst, m.Position)
	dst = binary.BigEndian.AppendUint64(dst, m.Height)
	dst = binary.BigEndian.AppendUint64(dst, m.Size)
	dst = binary.BigEndian.AppendUint32(dst, m.ChunkSize)
	return append(dst, m.Root[:]...)
}

// SigningMessage returns what a replica signs once it has stored the state.
func (m Manifest) SigningMessage(cluster block.Hash) []byte {
	return m.append(append([]byte(signingContext), cluster[:]...))
}

// Outranks reports whether a snapshot at one position goes before one at
// another, where a replica cannot have both. Rounder positions do. Replicas of
// any speed thus still meet at some positions, without a word between them.
func Outranks(position, other uint64) bool {
	return bits.TrailingZeros64(position) > bits.TrailingZeros64(other)
}

// ShouldRestore reports whether an application is to go on from the snapshot
// held at a position: the ledger continues it, and the application's own state
// is too old for the ledger, or empty.
func ShouldRestore(position, applied, firstIndex uint64) bool {
	return position > applied && position >= firstIndex && (applied < firstIndex || applied == 0)
}

// Signed is a manifest with its holder's own signature, or with a certificate.
type Signed struct {
	Manifest
	Signatures block.Certificate
}

// Append appends the manifest and then the signatures.
func (s Signed) Append(dst []byte) []byte { return s.Signatures.Append(s.append(dst)) }

// ParseSigned decodes the start of data and returns what follows. It checks no signature.
func ParseSigned(data []byte) (s Signed, rest []byte, err error) {
	if len(data) < manifestSize {
		return Signed{}, nil, errors.New("truncated snapshot manifest")
	}
	if data[0] != manifestVersion {
		return Signed{}, nil, fmt.Errorf("a snapshot manifest has format %d and this program reads format %d", data[0], manifestVersion)
	}
	s.Manifest = Manifest{
		Position: binary.BigEndian.Uint64(data[1:]), Height: binary.BigEndian.Uint64(data[9:]), Size: binary.BigEndian.Uint64(data[17:]),
		ChunkSize: binary.BigEndian.Uint32(data[25:]), Root: merkle.Hash(data[29:]),
	}
	if s.Position == 0 || s.Height == 0 || s.ChunkSize == 0 || s.ChunkSize > ChunkSize || s.Size > MaxChunks*uint64(s.ChunkSize) {
		return Signed{}, nil, errors.New("a snapshot manifest is out of range")
	}
	if s.Signatures, rest, err = block.ParseCertificate(data[manifestSize:]); err != nil {
		return Signed{}, nil, err
	}
	return s, rest, nil
}

// Stored is a snapshot on disk.
type Stored struct {
	Signed
	Leaves []merkle.Hash // by chunk
}

// maxOffered is above the number of snapshots that a replica keeps.
const maxOffered = 6

// parseOffer decodes the snapshots that a peer holds. They come in rising
// order, so that none counts twice.
func parseOffer(data []byte, from int, q protocol.Quorum) (offer []Signed, err error) {
	for last := uint64(0); len(data) > 0; {
		var s Signed
		if s, data, err = ParseSigned(data); err != nil {
			return nil, err
		}
		if len(offer) == maxOffered || s.Position <= last || !s.plausible(from, q) {
			return nil, errors.New("an offer of snapshots breaks a limit")
		}
		offer, last = append(offer, s), s.Position
	}
	return offer, nil
}

// plausible reports whether the signers are the holder alone, or just enough distinct replicas.
func (s Signed) plausible(holder int, q protocol.Quorum) bool {
	var signers protocol.Set
	for _, signature := range s.Signatures {
		if signature.Replica >= q.N || !signers.Add(signature.Replica) {
			return false
		}
	}
	return len(s.Signatures) == q.OneCorrect() || signers == protocol.Only(holder)
}

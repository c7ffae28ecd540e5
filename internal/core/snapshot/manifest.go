package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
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
	Generation uint64 // of the signers
	Signatures block.Certificate
}

// claimsCertificate tells the two apart, as f is never 0.
func (s Signed) claimsCertificate() bool { return len(s.Signatures) > 1 }

// signedBy reports whether the one signature claims to be that of a member of a generation.
func (s Signed) signedBy(replica int, generation uint64) bool {
	return len(s.Signatures) == 1 && s.Signatures[0].Replica == replica && s.Generation == generation
}

// Append appends the manifest, the generation and the signatures.
func (s Signed) Append(dst []byte) []byte {
	return s.Signatures.Append(binary.BigEndian.AppendUint64(s.append(dst), s.Generation))
}

// ParseSigned decodes the start of data and returns what follows. It checks no signature.
func ParseSigned(data []byte) (s Signed, rest []byte, err error) {
	if len(data) < manifestSize+8 {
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
	s.Generation = binary.BigEndian.Uint64(data[manifestSize:])
	if s.Signatures, rest, err = block.ParseCertificate(data[manifestSize+8:]); err != nil {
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
func parseOffer(data []byte, from int, generation uint64) (offer []Signed, err error) {
	for last := uint64(0); len(data) > 0; {
		var s Signed
		if s, data, err = ParseSigned(data); err != nil {
			return nil, err
		}
		if len(offer) == maxOffered || s.Position <= last || !s.claimsCertificate() && !s.signedBy(from, generation) {
			return nil, errors.New("an offer of snapshots breaks a limit")
		}
		offer, last = append(offer, s), s.Position
	}
	return offer, nil
}

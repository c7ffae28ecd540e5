package membership

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// formatVersion starts an encoded generation or state.
const formatVersion = 1

// ErrMalformed is wrapped by the errors for bytes that this package cannot have written.
var ErrMalformed = errors.New("malformed")

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		dst = binary.BigEndian.AppendUint64(dst, number)
	}
	return dst
}

func appendSmall(dst []byte, numbers ...int) []byte {
	for _, number := range numbers {
		dst = binary.BigEndian.AppendUint16(dst, uint16(number))
	}
	return dst
}

func appendSized(dst, data []byte) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(data))), data...)
}

func appendFlag(dst []byte, flag bool) []byte {
	if flag {
		return append(dst, 1)
	}
	return append(dst, 0)
}

// A reader remembers a failure, after which it returns zeros.
type reader struct {
	rest   cryptobyte.String
	failed bool
}

// newReader takes a copy, so that what is decoded may point into it.
func newReader(what string, data []byte) (*reader, error) {
	switch {
	case len(data) > 0 && data[0] > formatVersion:
		return nil, fmt.Errorf("%s has format version %d, newer than this program's %d: upgrade mib", what, data[0], formatVersion)
	case len(data) == 0 || data[0] != formatVersion:
		return nil, fmt.Errorf("%s is %w", what, ErrMalformed)
	}
	return &reader{rest: slices.Clone(data[1:])}, nil
}

func (r *reader) need(ok bool) bool {
	r.failed = r.failed || !ok
	return !r.failed
}

func (r *reader) number() (value uint64) {
	r.need(r.rest.ReadUint64(&value))
	return value
}

// small reads a number of two bytes, which may be up to most.
func (r *reader) small(most int) int {
	var value uint16
	if !r.need(r.rest.ReadUint16(&value) && int(value) <= most) {
		return 0
	}
	return int(value)
}

func (r *reader) flag() bool {
	var value uint8
	return r.need(r.rest.ReadUint8(&value) && value <= 1) && value == 1
}

func (r *reader) hash() (value [32]byte) {
	r.need(r.rest.CopyBytes(value[:]))
	return value
}

func (r *reader) sized() (data []byte) {
	var size uint32
	r.need(r.rest.ReadUint32(&size) && r.rest.ReadBytes(&data, int(size)))
	return data
}

func (g *Generation) appendSummary(dst []byte) []byte {
	dst = slices.Concat(appendNumbers(dst, g.Number, g.First, g.Change), g.Parent[:], g.Set[:], g.charterHash[:])
	dst = appendSmall(dst, g.F, g.N())
	for i := range g.Keys {
		dst = append(dst, g.Keys[i][:]...)
	}
	return dst
}

// Append encodes a generation above 0, with as much as it has of its succession,
// charter and dealings.
func (g *Generation) Append(dst []byte) []byte {
	dst = append(g.appendSummary(append(dst, formatVersion)), g.Succession.Block[:]...)
	dst = g.Succession.Signatures.Append(dst)
	var encoded []byte
	if g.Charter != nil {
		encoded = g.Charter.Append(nil)
	}
	dst = appendSmall(appendSized(dst, encoded), len(g.Dealings))
	for _, d := range g.Dealings {
		dst = appendSized(appendSmall(dst, d.Dealer), d.Bytes)
	}
	return dst
}

// DecodeGeneration reads what Append wrote, and keeps nothing of data. Only
// Chain.Extend shows that the result is true.
func DecodeGeneration(data []byte) (*Generation, error) {
	r, err := newReader("a generation", data)
	if err != nil {
		return nil, err
	}
	g := &Generation{Number: r.number(), First: r.number(), Change: r.number(), Parent: r.hash(), Set: r.hash(), charterHash: r.hash()}
	g.F = r.small(protocol.MaxReplicas)
	for range r.small(protocol.MaxReplicas) {
		g.Keys = append(g.Keys, r.hash())
	}
	g.seal()
	g.Succession.Block = r.hash()
	g.Succession.Signatures, r.rest, err = block.ParseCertificate(r.rest)
	encoded := r.sized()
	for range r.small(g.F + 1) {
		g.Dealings = append(g.Dealings, Dealt{r.small(g.N() - 1), r.sized()})
	}
	if !r.need(err == nil && r.rest.Empty() && g.Number > 0 && g.First > 1 && g.F > 0 && g.N() > 3*g.F && (len(encoded) > 0 || g.Dealings == nil)) {
		return nil, fmt.Errorf("a generation is %w", ErrMalformed)
	}
	if len(encoded) == 0 {
		return g, nil
	}
	c, err := charter.Decode(encoded)
	if err != nil {
		return nil, fmt.Errorf("generation %d is %w: %w", g.Number, ErrMalformed, err)
	}
	claimed := g.hash
	g.setCharter(c, encoded)
	if g.seal(); g.hash != claimed {
		return nil, fmt.Errorf("generation %d is %w: its cards are not those of its keys", g.Number, ErrMalformed)
	}
	return g, nil
}

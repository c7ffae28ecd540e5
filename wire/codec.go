package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrMalformed is wrapped by every error of Decode.
var ErrMalformed = errors.New("malformed message")

// MaxHeadSize is the most that AppendHead appends.
const MaxHeadSize = 3 + 4*binary.MaxVarintLen64 + maxProof

// AppendHead appends all of the message but its Body, which follows on the
// wire. Keeping the two apart spares a copy of a large body.
func (m *Message) AppendHead(dst []byte) []byte {
	dst = append(dst, byte(m.Kind), m.Proposer, m.Value)
	dst = binary.AppendUvarint(dst, m.Epoch)
	dst = binary.AppendUvarint(dst, uint64(m.Round))
	dst = binary.AppendUvarint(dst, uint64(len(m.Proof)))
	dst = binary.AppendUvarint(dst, uint64(len(m.Body)))
	return append(dst, m.Proof...)
}

// Append appends the whole message.
func (m *Message) Append(dst []byte) []byte { return append(m.AppendHead(dst), m.Body...) }

// Decode reads the first message of data into m and returns what follows it.
// Proof and Body point into data.
func (m *Message) Decode(data []byte) (rest []byte, err error) {
	if len(data) < 3 {
		return nil, fmt.Errorf("%w: truncated header", ErrMalformed)
	}
	m.Kind, m.Proposer, m.Value = Kind(data[0]), data[1], data[2]
	if !m.Kind.known() {
		return nil, fmt.Errorf("%w: unknown %v", ErrMalformed, m.Kind)
	}
	data = data[3:]
	var numbers [4]uint64
	for i := range numbers {
		number, size := binary.Uvarint(data)
		if size <= 0 || size > 1 && data[size-1] == 0 {
			return nil, fmt.Errorf("%w: bad number in %v", ErrMalformed, m.Kind)
		}
		numbers[i], data = number, data[size:]
	}
	epoch, round, proof, body := numbers[0], numbers[1], numbers[2], numbers[3]
	if field := shapes[m.Kind].misfit(m, round, proof, body); field != "" {
		return nil, fmt.Errorf("%w: %s out of range in %v", ErrMalformed, field, m.Kind)
	}
	end := proof + body
	if end > uint64(len(data)) {
		return nil, fmt.Errorf("%w: truncated %v", ErrMalformed, m.Kind)
	}
	m.Epoch, m.Round = epoch, uint32(round)
	m.Proof, m.Body = data[:proof:proof], data[proof:end:end]
	return data[end:], nil
}

// misfit names the first field that the shape does not allow.
func (s *shape) misfit(m *Message, round, proof, body uint64) string {
	switch {
	case m.Value < s.minValue || m.Value > s.maxValue:
		return "value"
	case m.Proposer != 0 && !s.proposer:
		return "proposer"
	case round > math.MaxUint32 || round != 0 && !s.round:
		return "round"
	case proof < uint64(s.minProof) || proof > uint64(s.maxProof):
		return "proof length"
	case body < uint64(s.minBody) || body > uint64(s.maxBody):
		return "body length"
	}
	return ""
}

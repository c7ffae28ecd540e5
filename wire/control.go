package wire

import "encoding/binary"

const (
	statusSize = 4 * 8
	sinceSize  = 8
)

// Status is what a replica claims about its ledger. It opens every connection
// and follows every change.
type Status struct {
	Height    uint64 // the last synced block
	Certified uint64 // it can serve blocks up to here
	Stable    uint64 // it admits messages of the W epochs after this one
	Oldest    uint64 // it can serve blocks from here
}

// Message encodes the status.
func (s Status) Message() Message {
	body := make([]byte, 0, statusSize)
	for _, field := range [...]uint64{s.Height, s.Certified, s.Stable, s.Oldest} {
		body = binary.BigEndian.AppendUint64(body, field)
	}
	return Message{Kind: KindStatus, Body: body}
}

// Status reads a decoded message of KindStatus.
func (m *Message) Status() Status {
	field := func(i int) uint64 { return binary.BigEndian.Uint64(m.Body[8*i:]) }
	return Status{Height: field(0), Certified: field(1), Stable: field(2), Oldest: field(3)}
}

// HandOver passes on transactions that their holder cannot get accepted.
type HandOver struct {
	Since uint64 // the sender's log length: none of them was committed by then
	Batch []byte
}

// Message encodes the hand-over.
func (h HandOver) Message() Message {
	body := binary.BigEndian.AppendUint64(make([]byte, 0, sinceSize+len(h.Batch)), h.Since)
	return Message{Kind: KindHandOver, Body: append(body, h.Batch...)}
}

// HandOver reads a decoded message of KindHandOver.
func (m *Message) HandOver() HandOver {
	return HandOver{Since: binary.BigEndian.Uint64(m.Body), Batch: m.Body[sinceSize:]}
}

package load

import (
	"encoding/binary"
	"encoding/hex"
	"strconv"
)

// MinEventSize is the fewest bytes of a JSON event: its id and an empty note.
const MinEventSize = len(`{"id":"0123456789abcdef"` + noteKey + eventEnd)

const (
	noteKey  = `,"note":"`
	eventEnd = `"}`
)

var (
	eventTypes = [...]string{"order.created", "order.paid", "order.shipped", "order.cancelled", "refund.issued", "account.opened", "login.failed", "stock.moved"}
	regions    = [...]string{"eu-west", "eu-north", "us-east", "ap-south"}
	words      = [...]string{
		"the", "parcel", "was", "left", "at", "front", "desk", "customer", "asked", "for", "an", "invoice", "card", "declined", "twice", "before",
		"noon", "gift", "wrap", "and", "express", "delivery", "to", "new", "address", "stock", "checked", "by", "night", "shift", "no", "reply",
	}
)

// fillEvent writes an invented shop's event as JSON: as many fields as fit, of
// which the id and the trace are random, and then a note of random words.
func (s Source) fillEvent(tx []byte, number uint64) {
	state := (s.Seed + number) * golden
	next := func() uint64 { state += 0xa0761d6478bd642f; return scramble(state) }
	appendHex := func(dst []byte, word uint64) []byte {
		return hex.AppendEncode(dst, binary.BigEndian.AppendUint64(make([]byte, 0, 8), word))
	}
	end := len(tx) - len(eventEnd)
	event := append(appendHex(append(tx[:0], `{"id":"`...), state), '"')
	add := func(field []byte) {
		if len(event)+len(field)+len(noteKey) <= end {
			event = append(event, field...)
		}
	}
	field := make([]byte, 0, 64)
	add(strconv.AppendUint(append(field, `,"time_ms":`...), 1_800_000_000_000+number/8, 10))
	add(append(append(append(field, `,"type":"`...), eventTypes[next()%uint64(len(eventTypes))]...), '"'))
	add(strconv.AppendUint(append(field, `,"account":`...), next()%1_000_000, 10))
	add(strconv.AppendUint(append(field, `,"amount_cents":`...), next()%100_000, 10))
	add(append(append(append(field, `,"region":"`...), regions[next()%uint64(len(regions))]...), '"'))
	add(append(appendHex(appendHex(append(field, `,"trace":"`...), next()), next()), '"'))
	for at := len(append(event, noteKey...)); at < end; {
		at += copy(tx[at:end], words[next()%uint64(len(words))])
		at += copy(tx[at:end], " ")
	}
	copy(tx[end:], eventEnd)
}

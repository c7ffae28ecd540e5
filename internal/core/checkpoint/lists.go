package checkpoint

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// A reply is, for each of some blocks that follow each other in the log and are not
// empty: its header, its certificate and its IDs.
const (
	// ReplyBytes is the size at which a reply takes no further list.
	ReplyBytes = 1 << 20
	// IDSize is what a list takes for each transaction.
	IDSize = len(block.ID{})
)

var errTruncated = errors.New("truncated ID list")

// Request asks for the lists that hold count IDs from a log index on. A peer that
// has pruned that index starts at its oldest list.
func Request(index uint64, count uint32) wire.Message {
	return wire.Message{Kind: wire.KindFetchIDs, Epoch: index, Round: count}
}

// Answer reads the reply to a Request from a ledger that is certified up to the log
// index end. On an error it still returns the lists before it.
func Answer(listFrom func(index uint64) (*block.Block, error), index uint64, count uint32, end uint64) (reply []byte, ids int, err error) {
	for wanted := uint64(count); index < end && wanted > 0 && len(reply) < ReplyBytes; {
		list, err := listFrom(index)
		if err != nil {
			return reply, ids, err
		}
		h := &list.Header
		if h.End() > end || reply != nil && h.FirstIndex != index {
			break // pruning has overtaken this reader
		}
		reply = AppendList(reply, list)
		ids += len(list.IDs)
		wanted -= min(wanted, h.End()-max(index, h.FirstIndex))
		index = h.End()
	}
	return reply, ids, nil
}

// AppendList appends one list of a reply.
func AppendList(reply []byte, list *block.Block) []byte {
	reply = list.Certificate.Append(list.Header.Append(reply))
	reply = slices.Grow(reply, len(list.IDs)*IDSize)
	for i := range list.IDs {
		reply = append(reply, list.IDs[i][:]...)
	}
	return reply
}

// SplitList decodes the first list of a reply, and checks nothing but its form.
func SplitList(reply []byte) (list *block.Block, rest []byte, err error) {
	if len(reply) < block.HeaderSize {
		return nil, nil, errTruncated
	}
	list = &block.Block{}
	if list.Header, err = block.ParseHeader(reply[:block.HeaderSize]); err != nil {
		return nil, nil, err
	}
	if list.Certificate, rest, err = block.ParseCertificate(reply[block.HeaderSize:]); err != nil {
		return nil, nil, err
	}
	if uint64(list.Header.Count) > uint64(len(rest)/IDSize) {
		return nil, nil, errTruncated
	}
	list.IDs = make([]block.ID, list.Header.Count)
	for i := range list.IDs {
		list.IDs[i], rest = block.ID(rest), rest[IDSize:]
	}
	return list, rest, nil
}

// Certifier checks that a certificate proves a header. Jobs call it.
type Certifier func(*block.Header, block.Certificate) error

// Verify returns the lists of the reply to a Request for an index, up to the first
// that a correct peer cannot have sent.
func Verify(reply []byte, index uint64, certified Certifier) (lists []*block.Block, err error) {
	for size := len(reply); len(reply) > 0; {
		if size-len(reply) >= ReplyBytes {
			return lists, errors.New("the reply goes on past its limit")
		}
		var list *block.Block
		if list, reply, err = SplitList(reply); err != nil {
			return lists, err
		}
		h := &list.Header
		if h.Count == 0 || h.End() <= index || lists != nil && h.FirstIndex != index {
			return lists, fmt.Errorf("the IDs of block %d were not asked for", h.Height)
		}
		if err := certified(h, list.Certificate); err != nil {
			return lists, err
		}
		if merkle.Root(list.IDs) != h.TxRoot {
			return lists, fmt.Errorf("the IDs of block %d are not those of its header", h.Height)
		}
		lists, index = append(lists, list), h.End()
	}
	return lists, nil
}

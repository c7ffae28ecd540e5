package core

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// A reply to a fetch is, for each block: its header, its certificate, the
// length of its body in 8 bytes, and the body.
const bodyLengthSize = 8

var errTruncatedBlock = errors.New("truncated block")

// encodeBlocks reads the heights from first up to end, or fewer if they fill a
// reply. On an error it still returns those before it.
func encodeBlocks(disk Disk, first, end uint64) (*wire.Buffer, error) {
	var parts [][]byte
	size := 0
	for height := first; height < end && size < replyBytes; height++ {
		header, certificate, err := disk.Header(height)
		if err != nil {
			return wire.CopyBuffer(parts...), err
		}
		body, err := disk.Body(height)
		if err != nil {
			return wire.CopyBuffer(parts...), err
		}
		defer body.Release()
		head := binary.BigEndian.AppendUint64(certificate.Append(header.Append(nil)), uint64(len(body.B)))
		parts = append(parts, head, body.B)
		size += len(head) + len(body.B)
	}
	return wire.CopyBuffer(parts...), nil
}

// verifyBlocks returns the blocks of a reply up to the first that is not
// certified, or not the one that was asked for.
func (c *Core) verifyBlocks(reply []byte, first, end uint64) (blocks []*heldBlock, err error) {
	for height := first; len(reply) > 0 && height < end; height++ {
		var b heldBlock
		var body []byte
		if body, reply, err = splitBlock(&b.Block, reply); err != nil {
			return blocks, err
		}
		if b.Header.Height != height {
			return blocks, fmt.Errorf("block %d was not asked for", b.Header.Height)
		}
		if err := c.verifyBlock(&b.Block, body); err != nil {
			return blocks, err
		}
		buffer := wire.CopyBuffer(body)
		b.Body, b.bytes = [][]byte{buffer.B}, len(body)+len(b.IDs)*len(block.ID{})+block.HeaderSize
		b.content = &content{batches: []batch{{buffer: buffer}}, records: holdsRecord(body)}
		blocks = append(blocks, &b)
	}
	return blocks, nil
}

// splitBlock reads one block's header and certificate into b.
func splitBlock(b *block.Block, data []byte) (body, rest []byte, err error) {
	if len(data) < block.HeaderSize {
		return nil, nil, errTruncatedBlock
	}
	if b.Header, err = block.ParseHeader(data[:block.HeaderSize]); err != nil {
		return nil, nil, err
	}
	if b.Certificate, data, err = block.ParseCertificate(data[block.HeaderSize:]); err != nil {
		return nil, nil, err
	}
	if len(data) < bodyLengthSize || binary.BigEndian.Uint64(data) > uint64(len(data)-bodyLengthSize) {
		return nil, nil, errTruncatedBlock
	}
	size, data := binary.BigEndian.Uint64(data), data[bodyLengthSize:]
	return data[:size], data[size:], nil
}

// verifyBlock checks the certificate and the body, and fills in the IDs.
func (c *Core) verifyBlock(b *block.Block, body []byte) error {
	if err := c.certifies(&b.Header, b.Certificate); err != nil {
		return err
	}
	txs, err := block.CountTxs(body, int(b.Header.Count))
	if err != nil {
		return err
	}
	b.IDs = block.AppendIDs(make([]block.ID, 0, txs), body)
	if txs != int(b.Header.Count) || merkle.Root(b.IDs) != b.Header.TxRoot {
		return fmt.Errorf("the body of block %d is not the one in its header", b.Header.Height)
	}
	return nil
}

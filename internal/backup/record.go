package backup

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
)

// A record is a block's header, its certificate, its body's length and its body.
const bodyLengthSize = 8

// recordHead returns all of a record that comes before the body.
func recordHead(b *block.Block) []byte {
	return binary.BigEndian.AppendUint64(b.Certificate.Append(b.Header.Append(nil)), uint64(bodySize(b)))
}

func bodySize(b *block.Block) (size int64) {
	for _, run := range b.Body {
		size += int64(len(run))
	}
	return size
}

func recordSize(b *block.Block) int64 {
	return int64(block.HeaderSize+block.CertificateSize(len(b.Certificate))+bodyLengthSize) + bodySize(b)
}

// readRecord returns a block without its IDs, or io.EOF between two records.
func readRecord(r io.Reader, maxBody int64) (b *block.Block, err error) {
	b = new(block.Block)
	head := make([]byte, block.HeaderSize+block.CertificateSize(0))
	if _, err := io.ReadFull(r, head); err != nil {
		return nil, err
	}
	if b.Header, err = block.ParseHeader(head[:block.HeaderSize]); err != nil {
		return nil, err
	}
	count := int(binary.BigEndian.Uint16(head[block.HeaderSize:]))
	if count > 8*len(block.ReplicaSet{}) {
		return nil, fmt.Errorf("a certificate of %d signatures", count)
	}
	rest, err := readExactly(r, block.CertificateSize(count)-block.CertificateSize(0)+bodyLengthSize)
	if err != nil {
		return nil, err
	}
	if b.Certificate, rest, err = block.ParseCertificate(append(head[block.HeaderSize:], rest...)); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint64(rest)
	if size > uint64(maxBody) {
		return nil, fmt.Errorf("a body of %d bytes, where %d is the most possible", size, maxBody)
	}
	body, err := readExactly(r, int(size))
	b.Body = [][]byte{body}
	return b, err
}

func readExactly(r io.Reader, size int) ([]byte, error) {
	data := make([]byte, size)
	_, err := io.ReadFull(r, data)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}

// verifyRecord checks the certificate and the body, and fills in the IDs.
func verifyRecord(chain membership.Chain, b *block.Block) error {
	if err := chain.Certifies(&b.Header, b.Certificate); err != nil {
		return err
	}
	if next := chain.At(b.Header.Height + 1); next.First == b.Header.Height+1 && next.Succession.Block != b.Header.Hash() {
		return fmt.Errorf("it is not the block with which generation %d took over", next.Number)
	}
	count, err := block.CountTxs(b.Body[0], int(b.Header.Count))
	if err != nil {
		return err
	}
	// The root covers the number of IDs too.
	if b.IDs = block.AppendIDs(make([]block.ID, 0, count), b.Body[0]); merkle.Root(b.IDs) != b.Header.TxRoot {
		return errors.New("its transactions do not match its header")
	}
	return nil
}

package client

import (
	"crypto/ed25519"
	"fmt"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
)

// Header describes a block, which holds the Count transactions from FirstIndex.
type Header struct {
	Height     uint64 `json:"height"`
	FirstIndex uint64 `json:"first_index"`
	Count      uint32 `json:"count"`
	Accepted   []int  `json:"accepted"` // replicas whose proposals the epoch accepted, ascending
	Parent     Hash   `json:"parent"`
	TxRoot     Hash   `json:"tx_root"`
	Hash       Hash   `json:"hash"` // of the fields above
}

// Signature is one replica's signature of a header.
type Signature struct {
	Replica   int `json:"replica"`
	Signature Hex `json:"signature"`
}

func (h *Header) end() uint64 { return h.FirstIndex + uint64(h.Count) }

func (h *Header) holds(index uint64) bool { return index >= h.FirstIndex && index < h.end() }

// verifyHeader checks that f+1 members of its generation signed this header for this height.
func verifyHeader(chain membership.Chain, height uint64, h *Header, signatures []Signature) error {
	if h.Height != height {
		return fmt.Errorf("%w: the header is of block %d, not %d", ErrInvalid, h.Height, height)
	}
	header := block.Header{Height: h.Height, FirstIndex: h.FirstIndex, Count: h.Count, Parent: h.Parent, TxRoot: h.TxRoot}
	previous, n := -1, chain.At(height).N()
	for _, replica := range h.Accepted {
		if replica <= previous || replica >= n {
			return fmt.Errorf("%w: the header's accepted list is not an ascending list of replicas", ErrInvalid)
		}
		header.Accepted.Add(replica)
		previous = replica
	}
	if header.Hash() != h.Hash {
		return fmt.Errorf("%w: the header does not match its hash", ErrInvalid)
	}
	if len(signatures) > n {
		return fmt.Errorf("%w: the certificate has more signatures than there are replicas", ErrInvalid)
	}
	certificate := make(block.Certificate, len(signatures))
	for i, s := range signatures {
		if len(s.Signature) != ed25519.SignatureSize {
			return fmt.Errorf("%w: a signature has %d bytes, not %d", ErrInvalid, len(s.Signature), ed25519.SignatureSize)
		}
		certificate[i] = block.Signature{Replica: s.Replica, Bytes: [ed25519.SignatureSize]byte(s.Signature)}
	}
	if err := chain.Certifies(&header, certificate); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return nil
}

// A certified header has passed verifyHeader.
type certified struct {
	Header      Header      `json:"header"`
	Certificate []Signature `json:"certificate"`
}

// header waits briefly for a block and its certificate.
func (s session) header(height uint64) (*certified, error) {
	var b certified
	if err := s.getJSON(fmt.Sprintf("/v1/blocks/%d?wait=true", height), &b); err != nil {
		return nil, err
	}
	if err := verifyHeader(s.client.Cluster().config.Chain(), height, &b.Header, b.Certificate); err != nil {
		return nil, err
	}
	s.client.head.raise(&b.Header)
	return &b, nil
}

// tree fetches the IDs under a certified header.
func (s session) tree(h *Header) ([]block.ID, *merkle.Tree, error) {
	const idSize = len(block.ID{})
	size := int64(h.Count) * int64(idSize)
	data, err := s.get(fmt.Sprintf("/v1/blocks/%d/ids", h.Height), size)
	if err != nil {
		return nil, nil, err
	}
	if int64(len(data)) != size {
		return nil, nil, fmt.Errorf("%w: block %d came with too few IDs", ErrInvalid, h.Height)
	}
	ids := make([]block.ID, h.Count)
	for i := range ids {
		ids[i] = block.ID(data[i*idSize:])
	}
	tree := merkle.Build(ids)
	if tree.Root() != h.TxRoot {
		return nil, nil, fmt.Errorf("%w: the IDs of block %d do not match its header", ErrInvalid, h.Height)
	}
	return ids, tree, nil
}

// body fetches the transactions under a certified header.
func (s session) body(h *Header) ([]byte, []block.ID, error) {
	generation := s.client.Cluster().config.Chain().At(h.Height)
	limit := min(int64(h.Count)*(lengthSize+MaxTxSize), types.MaxBodyBytes(generation))
	body, err := s.get(fmt.Sprintf("/v1/blocks/%d/body", h.Height), limit)
	if err != nil {
		return nil, nil, err
	}
	count, err := block.CountTxs(body, int(h.Count))
	if err != nil {
		return nil, nil, fmt.Errorf("%w: block %d: %w", ErrInvalid, h.Height, err)
	}
	// The root covers the number of IDs too.
	ids := block.AppendIDs(make([]block.ID, 0, count), body)
	if merkle.Root(ids) != h.TxRoot {
		return nil, nil, fmt.Errorf("%w: the transactions of block %d do not match its header", ErrInvalid, h.Height)
	}
	return body, ids, nil
}

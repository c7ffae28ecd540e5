package types

import (
	"fmt"

	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// FromHeader returns the JSON shape of a header.
func FromHeader(h *block.Header) Header {
	accepted := make([]int, 0, h.Accepted.Count())
	for replica := range protocol.MaxReplicas {
		if h.Accepted.Has(replica) {
			accepted = append(accepted, replica)
		}
	}
	return Header{
		Height: h.Height, FirstIndex: h.FirstIndex, Count: h.Count, Accepted: accepted,
		Parent: h.Parent, TxRoot: h.TxRoot, Hash: h.Hash(),
	}
}

// Parse returns the header that h describes, and checks that it hashes to h.Hash.
func (h *Header) Parse() (block.Header, error) {
	parsed := block.Header{Height: h.Height, FirstIndex: h.FirstIndex, Count: h.Count, Parent: h.Parent, TxRoot: h.TxRoot}
	for _, replica := range h.Accepted {
		if replica < 0 || replica >= protocol.MaxReplicas {
			return block.Header{}, fmt.Errorf("header %d names replica %d, outside 0 to %d", h.Height, replica, protocol.MaxReplicas-1)
		}
		parsed.Accepted.Add(replica)
	}
	if parsed.Hash() != h.Hash {
		return block.Header{}, fmt.Errorf("header %d does not match its hash", h.Height)
	}
	return parsed, nil
}

// FromCertificate returns the JSON shape of a certificate.
func FromCertificate(c block.Certificate) []Signature {
	signatures := make([]Signature, len(c))
	for i, s := range c {
		signatures[i] = Signature{Replica: s.Replica, Signature: s.Bytes[:]}
	}
	return signatures
}

// ParseCertificate checks the sizes of a certificate, not its signatures.
func ParseCertificate(signatures []Signature) (block.Certificate, error) {
	if len(signatures) > protocol.MaxReplicas {
		return nil, fmt.Errorf("a certificate has at most %d signatures, not %d", protocol.MaxReplicas, len(signatures))
	}
	c := make(block.Certificate, len(signatures))
	for i, s := range signatures {
		if s.Replica < 0 || s.Replica >= protocol.MaxReplicas {
			return nil, fmt.Errorf("a certificate names replica %d, outside 0 to %d", s.Replica, protocol.MaxReplicas-1)
		}
		if len(s.Signature) != len(c[i].Bytes) {
			return nil, fmt.Errorf("the signature of replica %d has %d bytes, not %d", s.Replica, len(s.Signature), len(c[i].Bytes))
		}
		c[i].Replica = s.Replica
		copy(c[i].Bytes[:], s.Signature)
	}
	return c, nil
}

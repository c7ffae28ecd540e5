package founding

import (
	"crypto/ed25519"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/group"
)

const (
	setDomain  = "mib/2 founding set\x00"
	digestSize = len(group.Digest{})
)

// A certificate is the digests of n dealings and signatures over them: all n,
// in order, or in a vote only its sender's.
type certificate struct {
	digests    []group.Digest
	signatures []byte
}

// statement is what members sign. The set's hash binds the cluster.
func (f *Founding) statement(digests []group.Digest) []byte {
	hash := f.session.SetHash(digests)
	return append([]byte(setDomain), hash[:]...)
}

func (c *certificate) encode() (out []byte) {
	for i := range c.digests {
		out = append(out, c.digests[i][:]...)
	}
	return append(out, c.signatures...)
}

// readCertificate returns nil unless data holds the signatures of exactly these signers.
func (f *Founding) readCertificate(data []byte, signers []charter.Card) *certificate {
	if len(data) != f.n*digestSize+len(signers)*ed25519.SignatureSize {
		return nil
	}
	c := &certificate{signatures: slices.Clone(data[f.n*digestSize:])}
	for digest := range slices.Chunk(data[:f.n*digestSize], digestSize) {
		c.digests = append(c.digests, group.Digest(digest))
	}
	statement := f.statement(c.digests)
	for i := range signers {
		if !signers[i].Signing.Signed(statement, c.signatures[i*ed25519.SignatureSize:][:ed25519.SignatureSize]) {
			return nil
		}
	}
	return c
}

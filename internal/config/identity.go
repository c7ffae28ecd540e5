package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/secretfile"
)

// FoundingFile is where a member records the founding. It holds no secret.
const FoundingFile = "founding.bin"

const (
	identityMagic   = "mib-identity"
	identityVersion = 1
)

// WriteIdentity stores a member's whole secret in a new file.
func WriteIdentity(path string, secret ed25519.PrivateKey) error {
	return secretfile.Write(path, fmt.Appendf(nil, "%s %d\nsecret %x\npublic %x\n", identityMagic, identityVersion, secret.Seed(), charter.KeyOf(secret)))
}

// parseIdentity ignores the kind of white space, which copying may change. Its
// errors never quote the file.
func parseIdentity(data []byte) (ed25519.PrivateKey, error) {
	words := strings.Fields(strings.TrimPrefix(string(data), "\ufeff"))
	if len(words) < 2 || words[0] != identityMagic {
		return nil, errors.New("it does not start with " + identityMagic)
	}
	version, _ := strconv.ParseUint(words[1], 10, 32)
	if version > identityVersion {
		return nil, fmt.Errorf("its format version %d is newer than this program's %d, so upgrade mib", version, identityVersion)
	}
	if version != identityVersion || len(words) != 6 || words[2] != "secret" || words[4] != "public" {
		return nil, errors.New("it has missing or extra lines")
	}
	var seed, public charter.Key
	if err := errors.Join(decodeHex("secret", words[3], seed[:]), decodeHex("public", words[5], public[:])); err != nil {
		return nil, errors.New("a value is not 64 hexadecimal digits")
	}
	secret := ed25519.NewKeyFromSeed(seed[:])
	if charter.KeyOf(secret) != public {
		return nil, errors.New("its two values do not match")
	}
	return secret, nil
}

// loadIdentity returns a Secret without shares. The founding gives those.
func (r *Replica) loadIdentity(path string) (*keys.Secret, error) {
	own := r.Cluster.Charter.Cards[r.Index].Signing
	remedy := "restore the one that mib keygen wrote for member " + own.Fingerprint()
	data, err := secretfile.Read(path, remedy)
	if err != nil {
		return nil, err
	}
	secret, err := parseIdentity(data)
	if err != nil {
		return nil, fmt.Errorf("key file %s cannot be used: %w: %s", path, err, remedy)
	}
	if key := charter.KeyOf(secret); key != own {
		return nil, fmt.Errorf("key file %s belongs to member %s: %s", path, key.Fingerprint(), remedy)
	}
	return &keys.Secret{Replica: r.Index, Signing: secret}, nil
}

// findMember sets Index in a folder that mib keygen wrote, before its cluster existed.
func (s *Settings) findMember(c *Cluster) error {
	switch {
	case c.Charter == nil && s.Member == "":
		return nil
	case c.Charter == nil:
		return keyErrorf("member", "this folder is from mib keygen, and its %s is from mib init: copy the one that mib genesis wrote", ClusterFile)
	case s.Member == "" || s.Index >= 0:
		return keyErrorf("replica", "%s is from mib genesis, so this file needs member and not replica: use a folder that mib keygen wrote", ClusterFile)
	}
	if s.Index = c.memberNamed(s.Member); s.Index < 0 {
		return keyErrorf("member", "member %q is not in %s: run mib genesis with this folder's %s, and copy the result here", s.Member, ClusterFile, CardFile)
	}
	return nil
}

// memberNamed returns the replica of a founded cluster that has a fingerprint, or -1.
func (c *Cluster) memberNamed(fingerprint string) int {
	return slices.IndexFunc(c.Charter.Cards, func(card charter.Card) bool { return strings.EqualFold(card.Signing.Fingerprint(), fingerprint) })
}

// Package charter says who a cluster's members are and what they have agreed to
// run: their signed cards, the protocol and its parameters.
//
// A charter has one encoding. Whether it is valid depends on its bytes alone,
// and on no parser of URLs or certificates that a later Go could change, so
// that replicas of every version judge it alike.
package charter

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/protocol"
)

const version = 1

// ErrMalformed is returned for bytes that are not the encoding of a charter.
var ErrMalformed = errors.New("the list of members is malformed")

// Charter describes a cluster but for its threshold keys. Its methods other
// than Check need one that has passed Check.
type Charter struct {
	Protocol protocol.Spec
	F        int
	Parameters
	Cards []Card // by replica
}

// Repeat is the error for two members with something in common.
type Repeat struct {
	First, Second int
	What          string
}

func (r *Repeat) Error() string {
	return fmt.Sprintf("replicas %d and %d have the same %s", r.First, r.Second, r.What)
}

// Check returns an error unless the charter describes a cluster that can run.
func (c *Charter) Check() error {
	f, err := c.Protocol.Faults(len(c.Cards), c.F)
	if err != nil {
		return err
	}
	if f != c.F {
		return errors.New("f must be at least 1")
	}
	if err := c.Parameters.Check(len(c.Cards)); err != nil {
		return err
	}
	owners := make(map[[2]string]int)
	for i := range c.Cards {
		card := &c.Cards[i]
		if err := card.Check(); err != nil {
			return fmt.Errorf("the card of replica %d is damaged: %w", i, err)
		}
		for _, own := range [][2]string{
			{"signing key", string(card.Signing[:])}, {"receiving key", string(card.Receiving[:])},
			{"address", card.Address}, {"api", card.API}, {"api_ca", card.Authority},
		} {
			if first, taken := owners[own]; taken && own[1] != "" {
				return &Repeat{first, i, own[0]}
			}
			owners[own] = i
		}
	}
	return nil
}

// Index returns the replica that has a key, or -1.
func (c *Charter) Index(key Key) int {
	return slices.IndexFunc(c.Cards, func(card Card) bool { return card.Signing == key })
}

// SigningKeys lists the members' Ed25519 keys.
func (c *Charter) SigningKeys() []ed25519.PublicKey {
	keys := make([]ed25519.PublicKey, len(c.Cards))
	for i := range keys {
		keys[i] = slices.Clone(c.Cards[i].Signing[:])
	}
	return keys
}

// Session is the making of these members' threshold keys on one occasion.
func (c *Charter) Session(o dealing.Occasion) (*dealing.Session, error) {
	recipients := make([][group.Size]byte, len(c.Cards))
	for i := range recipients {
		recipients[i] = c.Cards[i].Receiving
	}
	return dealing.NewSession(o, c.F, recipients)
}

// ClusterID names the cluster that is founded on this charter. The nonce tells
// two foundings by the same members apart.
func (c *Charter) ClusterID(nonce [32]byte) [32]byte {
	return group.NewTranscript("mib/2 cluster id").Bytes(nonce[:]).Bytes(c.Append(nil)).Digest()
}

// Append appends the charter's encoding.
func (c *Charter) Append(dst []byte) []byte {
	b := cryptobyte.NewBuilder(dst)
	b.AddUint8(version)
	b.AddUint8LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes([]byte(c.Protocol.Name)) })
	b.AddUint16(uint16(len(c.Cards)))
	b.AddUint16(uint16(c.F))
	for _, p := range c.list() {
		b.AddUint32(uint32(*p.value))
	}
	for i := range c.Cards {
		c.Cards[i].addBody(b)
		b.AddBytes(c.Cards[i].Signature[:])
	}
	if c.Compression != NoCompression {
		b.AddUint8(uint8(c.Compression))
	}
	return b.BytesOrPanic() // Check has bounded the lengths
}

// Decode reads and checks what Append wrote.
func Decode(data []byte) (*Charter, error) {
	var (
		s, name = cryptobyte.String(data), cryptobyte.String(nil)
		c       Charter
		format  uint8
		n, f    uint16
	)
	if s.ReadUint8(&format) && format > version {
		return nil, fmt.Errorf("the list of members has format version %d, newer than this program's %d: upgrade mib", format, version)
	}
	ok := format == version && s.ReadUint8LengthPrefixed(&name) && s.ReadUint16(&n) && s.ReadUint16(&f) && n <= protocol.MaxReplicas
	for _, p := range c.list() {
		var value uint32
		ok = ok && s.ReadUint32(&value)
		*p.value = int(value)
	}
	for ok && len(c.Cards) < int(n) {
		var card Card
		ok = card.read(&s)
		c.Cards = append(c.Cards, card)
	}
	if ok && !s.Empty() {
		ok = s.ReadUint8((*uint8)(&c.Compression)) && c.Compression == Zstd
	}
	if !ok || !s.Empty() {
		return nil, ErrMalformed
	}
	spec, err := protocol.Lookup(string(name))
	if err != nil {
		return nil, err
	}
	c.Protocol, c.F = spec, int(f)
	if err := c.Check(); err != nil {
		return nil, err
	}
	return &c, nil
}

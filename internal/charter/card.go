package charter

import (
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/cryptobyte"

	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/internal/group"
)

// Limits of a card. They keep the charter of 256 members within one transaction.
const (
	MaxAddress   = 400
	MaxAuthority = 1536
)

const (
	cardVersion = 1
	cardDomain  = "mib/2 card\x00"
)

// Key is an Ed25519 public key, which is what identifies a member.
type Key [ed25519.PublicKeySize]byte

// KeyOf returns the public half of a member's secret.
func KeyOf(secret ed25519.PrivateKey) Key { return Key(secret[ed25519.SeedSize:]) }

// Fingerprint is the first half of the key in hexadecimal, for people to compare.
func (k Key) Fingerprint() string { return hex.EncodeToString(k[:len(k)/2]) }

// Card is all that is public about a member, signed by that member.
type Card struct {
	Address string // QUIC, as host:port
	API     string // the client API's URL
	Admin   string // host:port, or empty
	// Authority signs the client API's certificate. It is DER, or empty.
	Authority string

	Signing   Key
	Receiving [group.Size]byte // shares are encrypted to it
	Signature [ed25519.SignatureSize]byte
}

// Sign fills in the keys and the signature. The other fields must be within their limits.
func (c *Card) Sign(secret ed25519.PrivateKey) error {
	if err := c.checkFields(); err != nil {
		return err
	}
	c.Signing, c.Receiving = KeyOf(secret), dealing.NewKey(secret.Seed()).Public()
	copy(c.Signature[:], Sign(secret, c.signed()))
	return nil
}

// Check returns an error unless the card is as its member signed it.
func (c *Card) Check() error {
	if err := c.checkFields(); err != nil {
		return err
	}
	switch {
	case !c.Signing.valid():
		return errors.New("signing_key is not a valid Ed25519 key")
	case !group.DecodePoint(new(group.Point), c.Receiving[:]):
		return errors.New("receiving_key is not a valid ristretto255 key")
	case !c.Signing.Signed(c.signed(), c.Signature[:]):
		return errors.New("the signature does not match, so a value was changed")
	}
	return nil
}

func (c *Card) checkFields() error {
	invisible := func(r rune) bool { return r <= ' ' || r > '~' }
	for _, field := range []struct {
		name, value string
		least       int
	}{{"address", c.Address, 1}, {"api", c.API, 1}, {"admin", c.Admin, 0}} {
		if len(field.value) < field.least || len(field.value) > MaxAddress || strings.ContainsFunc(field.value, invisible) {
			return fmt.Errorf("%s must be %d to %d ASCII characters with no spaces", field.name, field.least, MaxAddress)
		}
	}
	if len(c.Authority) > MaxAuthority {
		return fmt.Errorf("api_ca has %d bytes, and the limit is %d", len(c.Authority), MaxAuthority)
	}
	return nil
}

func (c *Card) texts() []*string { return []*string{&c.Address, &c.API, &c.Admin, &c.Authority} }

func (c *Card) signed() []byte {
	b := cryptobyte.NewBuilder([]byte(cardDomain))
	c.addBody(b)
	return b.BytesOrPanic() // checkFields has bounded the lengths
}

func (c *Card) addBody(b *cryptobyte.Builder) {
	b.AddUint8(cardVersion)
	b.AddBytes(c.Signing[:])
	b.AddBytes(c.Receiving[:])
	for _, text := range c.texts() {
		b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes([]byte(*text)) })
	}
}

func (c *Card) read(s *cryptobyte.String) bool {
	var version uint8
	ok := s.ReadUint8(&version) && version == cardVersion && s.CopyBytes(c.Signing[:]) && s.CopyBytes(c.Receiving[:])
	for _, text := range c.texts() {
		var value cryptobyte.String
		ok = ok && s.ReadUint16LengthPrefixed(&value)
		*text = string(value)
	}
	return ok && s.CopyBytes(c.Signature[:])
}

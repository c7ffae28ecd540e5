package config

import (
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/mibft/mib/internal/charter"
)

// CardFile is the public file that mib keygen writes.
const CardFile = "card.toml"

// cardFields are a card in card.toml and in cluster.toml. The signature covers
// their values, so it survives whatever an editor does to the text around them.
type cardFields struct {
	Address      string `toml:"address"`
	API          string `toml:"api"`
	Admin        string `toml:"admin"`
	SigningKey   string `toml:"signing_key"`
	ReceivingKey string `toml:"receiving_key"`
	APICA        string `toml:"api_ca"`
	Signature    string `toml:"signature"`
}

const cardHeading = `# The card of a member of a MiB cluster. It holds no secret, and every value is
# signed, so none may be edited. Its fingerprint is the first half of signing_key.
version = %d
`

// CardTOML returns a signed card as a card.toml.
func CardTOML(card *charter.Card) []byte {
	return appendCard(fmt.Appendf(nil, cardHeading, formatVersion), card)
}

func appendCard(out []byte, card *charter.Card) []byte {
	out = fmt.Appendf(out, "address = %q\napi = %q\nadmin = %q\nsigning_key = \"%x\"\nreceiving_key = \"%x\"\n",
		card.Address, card.API, card.Admin, card.Signing, card.Receiving)
	if card.Authority != "" {
		out = fmt.Appendf(out, "api_ca = '''\n%s'''\n", AuthorityPEM(card))
	}
	return fmt.Appendf(out, "signature = \"%x\"\n", card.Signature)
}

// AuthorityPEM returns the authority of a card's client API, or "" if it has none.
func AuthorityPEM(card *charter.Card) string {
	if card.Authority == "" {
		return ""
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: []byte(card.Authority)}))
}

// LoadCard reads and checks a card.toml, given its path or its folder's.
func LoadCard(path string) (charter.Card, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, CardFile)
	}
	data, err := readFile(path, "give the path of a "+CardFile+" that mib keygen wrote")
	if err != nil {
		return charter.Card{}, err
	}
	return ParseCard(path, data)
}

// ParseCard checks the contents of a card.toml. The name is for errors.
func ParseCard(name string, data []byte) (charter.Card, error) {
	var file struct {
		Version int `toml:"version"`
		cardFields
	}
	doc, err := decode(name, data, &file)
	if err != nil {
		return charter.Card{}, fmt.Errorf("%w (this must be a %s just as mib keygen wrote it)", err, CardFile)
	}
	card, err := file.card()
	if err == nil {
		err = card.Check()
	}
	if err == nil {
		err = (&Cluster{Members: []Member{memberAt(&card)}}).CheckMembers()
	}
	if err != nil {
		return card, doc.locate(fmt.Errorf("the card is damaged: %w: ask its member for a fresh copy", err))
	}
	return card, nil
}

func memberAt(card *charter.Card) Member {
	return Member{Address: card.Address, API: card.API, Admin: card.Admin}
}

// card checks the form of each value, and not the signature.
func (f *cardFields) card() (charter.Card, error) {
	card := charter.Card{Address: f.Address, API: f.API, Admin: f.Admin}
	for _, field := range []struct {
		key, text string
		into      []byte
	}{
		{"signing_key", f.SigningKey, card.Signing[:]},
		{"receiving_key", f.ReceivingKey, card.Receiving[:]},
		{"signature", f.Signature, card.Signature[:]},
	} {
		if err := decodeHex(field.key, field.text, field.into); err != nil {
			return card, err
		}
	}
	if strings.TrimSpace(f.APICA) == "" {
		return card, nil
	}
	der, err := oneCertificate(f.APICA)
	if err != nil {
		return card, keyErrorf("api_ca", "api_ca %v", err)
	}
	card.Authority = string(der)
	return card, nil
}

func oneCertificate(text string) ([]byte, error) {
	text = unindent(text)
	block, rest := pem.Decode([]byte(text))
	if block == nil || len(rest) > 0 || strings.Count(text, "-----BEGIN") != 1 {
		return nil, errors.New("is not one certificate in PEM form")
	}
	if _, err := x509.ParseCertificate(block.Bytes); err != nil {
		return nil, errors.New("is not a valid certificate")
	}
	return block.Bytes, nil
}

// decodeHex never quotes its input, which may be secret.
func decodeHex(key, text string, into []byte) error {
	if text == "" {
		return keyErrorf(key, "%s is missing", key)
	}
	if len(text) != 2*len(into) {
		return keyErrorf(key, "%s has %d characters instead of %d hexadecimal digits", key, len(text), 2*len(into))
	}
	if _, err := hex.Decode(into, []byte(text)); err != nil {
		return keyErrorf(key, "%s has a character that is not a hexadecimal digit", key)
	}
	return nil
}

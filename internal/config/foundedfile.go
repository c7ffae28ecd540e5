package config

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config/apicert"
)

// foundedVersion is the version of a cluster.toml that mib genesis wrote.
const foundedVersion = 2

type foundedFile struct {
	sharedKeys
	laterKeys
	Nonce    string        `toml:"nonce"`
	Replicas []founderFile `toml:"replica"`
}

type founderFile struct {
	placeFile
	Card cardFields `toml:"card"`
}

// placeFile is what may be edited about a member that has a card.
type placeFile struct {
	Address string `toml:"address"`
	API     string `toml:"api"`
	Admin   string `toml:"admin"`
	APICA   string `toml:"api_ca"`
}

func (p *placeFile) member(replica int) (Member, error) {
	m := Member{Address: p.Address, API: strings.TrimRight(p.API, "/"), Admin: p.Admin, APICA: unindent(p.APICA)}
	if m.APICA != "" && !x509.NewCertPool().AppendCertsFromPEM([]byte(m.APICA)) {
		return m, fmt.Errorf("the api_ca of replica %d holds no certificate: paste one in PEM form, or remove the key to trust its card's", replica)
	}
	return m, nil
}

func appendPlace(out []byte, m Member) []byte {
	out = fmt.Appendf(out, "address = %q\napi = %q\nadmin = %q\n", m.Address, m.API, m.Admin)
	if m.APICA != "" {
		out = fmt.Appendf(out, "api_ca = '''\n%s'''\n", m.APICA)
	}
	return out
}

// Found makes the cluster one that these members found. Its protocol, N, F and
// parameters must be set. Each member is reached where its card says.
func (c *Cluster) Found(cards []charter.Card, nonce [32]byte) error {
	c.Charter = &charter.Charter{Protocol: c.Protocol, F: c.F, Parameters: c.parameters(), Cards: cards}
	if err := c.Charter.Check(); err != nil {
		return err
	}
	c.Nonce, c.ID = nonce, c.Charter.ClusterID(nonce)
	c.Keys = &keys.Public{N: c.N, F: c.F, Signing: c.Charter.SigningKeys()}
	c.Members = make([]Member, len(cards))
	for i := range cards {
		c.Members[i] = memberAt(&cards[i])
	}
	return nil
}

func (file *foundedFile) cluster() (*Cluster, error) {
	c, err := file.shared(len(file.Replicas))
	if err != nil {
		return nil, err
	}
	const remedy = "restore the file that mib genesis wrote"
	var nonce [32]byte
	if err := decodeHex("nonce", file.Nonce, nonce[:]); err != nil {
		return nil, fmt.Errorf("%w: %s", err, remedy)
	}
	cards := make([]charter.Card, c.N)
	for i := range cards {
		if cards[i], err = file.Replicas[i].Card.card(); err != nil {
			return nil, keyErrorf(fmt.Sprintf("replica.%d.signature", i), "the card of replica %d is damaged: %v: %s", i, err, remedy)
		}
	}
	if err := c.Found(cards, nonce); err != nil {
		return nil, fmt.Errorf("%w: %s; addresses may be edited only above a card", err, remedy)
	}
	if !strings.EqualFold(file.ID, hex.EncodeToString(c.ID[:])) {
		return nil, keyErrorf("id", "id does not match the cards, their order and the parameters: %s", remedy)
	}
	for i, m := range file.Replicas {
		if c.Members[i], err = m.member(i); err != nil {
			return nil, err
		}
	}
	return c, c.CheckMembers()
}

// Vouched reports whether a replica's certificate must come from the authority
// in its card, which signs for no other replica.
func (c *Cluster) Vouched(replica int) bool {
	return c.Charter != nil && c.Charter.Cards[replica].Authority != "" && c.Members[replica].APICA == ""
}

// MemberTLS returns a new TLS configuration for calling one replica's client API.
func (c *Cluster) MemberTLS(replica int) *tls.Config {
	switch {
	case c.Vouched(replica):
		return clientTLS(AuthorityPEM(&c.Charter.Cards[replica]), apicert.ServerName)
	case c.Members[replica].APICA != "":
		return clientTLS(c.Members[replica].APICA, "")
	}
	return c.ClientTLS()
}

const foundersComment = `nonce = "%x"

# The replicas, in order. The addresses under [[replica]] may be edited, and may
# differ between copies of this file: address is for other replicas (QUIC, on UDP),
# api is for clients, and admin tells tools where the metrics are. The card below
# them is signed by its member, and must stay as it is.
`

func (c *Cluster) appendFounders(out []byte) []byte {
	out = fmt.Appendf(out, foundersComment, c.Nonce)
	for i, m := range c.Members {
		out = appendPlace(fmt.Appendf(out, "\n[[replica]] # %d\n", i), m)
		out = appendCard(append(out, "[replica.card]\n"...), &c.Charter.Cards[i])
	}
	return out
}

package setup

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/text"
	"github.com/mibft/mib/internal/durable"
)

// NextIdentity adds an identity to a replica's folder, or keeps the one that is
// waiting there, and writes its card as card.toml. The folder keeps its TLS
// authority and tokens. With an Address it may have to listen elsewhere, which
// moved reports: replica.toml is then edited, and the replica needs a restart.
func NextIdentity(o MemberOptions) (card charter.Card, moved bool, err error) {
	r, err := config.LoadReplica(o.Dir)
	if err != nil {
		return card, false, err
	}
	cardFile := filepath.Join(o.Dir, config.CardFile)
	if card, err = config.LoadCard(cardFile); errors.Is(err, fs.ErrNotExist) {
		card, err = r.OwnCard()
	}
	if err != nil {
		return card, false, err
	}
	var settings []byte
	if o.Address = cmp.Or(o.Address, card.Address); o.Address != card.Address || o.Listen != "" {
		if settings, err = o.move(r, &card); err != nil {
			return card, false, err
		}
	}
	if r.TLS != nil {
		if err := r.KeepIssuerKey(); err != nil {
			return card, false, err
		}
	}
	secret, err := nextSecret(r)
	if err == nil {
		err = card.Sign(secret)
	}
	if err == nil {
		err = durable.Replace(cardFile, config.CardTOML(&card), 0o644)
	}
	if err == nil && settings != nil {
		err = durable.Replace(filepath.Join(o.Dir, config.ReplicaFile), settings, 0o644)
	}
	return card, settings != nil, err
}

func nextSecret(r *config.Replica) (ed25519.PrivateKey, error) {
	identities, err := r.Identities()
	if err != nil {
		return nil, err
	}
	if len(identities) > 1 {
		return identities[1], nil
	}
	_, secret, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	return secret, config.WriteIdentity(r.NextKeyFile(), secret, identities[0])
}

// move gives the card its new addresses, and returns a new replica.toml if one is needed.
func (o *MemberOptions) move(r *config.Replica, card *charter.Card) ([]byte, error) {
	listening, _, _ := net.SplitHostPort(r.APIListen)
	admin, _, _ := net.SplitHostPort(r.AdminListen)
	o.AdminHost = cmp.Or(admin, "::")
	at, err := o.place()
	if err != nil {
		return nil, err
	}
	if r.TLS == nil && config.IsLoopback(listening) && at.exposed() {
		return nil, errors.New("this folder is for loopback, and has neither TLS nor a token: make a new one with mib keygen, and propose that with --replace")
	}
	api, err := url.Parse(card.API)
	if err != nil {
		return nil, err
	}
	member := at.member(api.Scheme)
	card.Address, card.API, card.Admin = member.Address, member.API, member.Admin
	if at.listen.String() == r.Listen {
		return nil, nil
	}
	path := filepath.Join(o.Dir, config.ReplicaFile)
	file, err := os.ReadFile(path)
	if err == nil {
		file, err = text.Decode(file)
	}
	for key, value := range map[string]endpoint{"listen": at.listen, "api_listen": at.listen, "admin_listen": at.admin} {
		line := regexp.MustCompile(`(?m)^[ \t]*` + key + `[ \t]*=.*$`)
		if err == nil && !line.Match(file) {
			err = fmt.Errorf("%s has no plain line for %s: set the new address there by hand, and run this again", path, key)
		}
		file = line.ReplaceAllLiteral(file, fmt.Appendf(nil, "%s = %q", key, value))
	}
	return file, err
}

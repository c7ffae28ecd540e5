package setup

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/apicert"
)

// MemberOptions describe one member's folder. Dir and Address are needed, and
// the rest are as in Options.
type MemberOptions struct {
	Dir, Address      string
	Listen, AdminHost string
	NoTLS, NoToken    bool
}

// Keygen writes a new member's folder, which may exist but must not hold a
// replica, and returns its card.
func Keygen(o MemberOptions) (charter.Card, error) {
	at, err := o.place()
	if err != nil {
		return charter.Card{}, err
	}
	_, secret, err := ed25519.GenerateKey(nil)
	if err != nil {
		return charter.Card{}, err
	}
	card, files, err := o.files(at, secret)
	if err != nil {
		return card, err
	}
	made := missingFolders(o.Dir)
	if err := installMember(o.Dir, secret, files); err != nil {
		removeFolders(made)
		return card, fmt.Errorf("made no member in %s: %w", o.Dir, err)
	}
	return card, nil
}

func (o *MemberOptions) place() (placement, error) {
	address, err := parseEndpoint(o.Address)
	if err != nil || address.port == 0 {
		return placement{}, fmt.Errorf("--address %q: %w", o.Address, cmp.Or(err, errors.New("write it as HOST:PORT, such as a.example:7100")))
	}
	if config.IsWildcard(address.host) {
		return placement{}, fmt.Errorf("--address %q: name a host that the others can reach, and give the wildcard to --listen", o.Address)
	}
	alone := Options{Hosts: []string{o.Address}, AdminHost: o.AdminHost}
	if o.Listen != "" {
		alone.Listen = []string{o.Listen}
	}
	places, err := place(alone, 1)
	if err != nil {
		return placement{}, err
	}
	return places[0], nil
}

// files returns all that the folder holds but the key. The card is last, so
// that whoever sees it sees the whole member.
func (o *MemberOptions) files(at placement, secret ed25519.PrivateKey) (card charter.Card, files []file, err error) {
	alone := plan{cluster: &config.Cluster{N: 1}}
	alone.cluster.FillDefaults()
	if err := alone.configure(Options{NoTLS: o.NoTLS, NoToken: o.NoToken}, []placement{at}, at.exposed()); err != nil {
		return card, nil, err
	}
	settings, member := alone.settings[0], alone.cluster.Members[0]
	settings.Member = charter.KeyOf(secret).Fingerprint()
	card = charter.Card{Address: member.Address, API: member.API, Admin: member.Admin}
	files = []file{{config.ReplicaFile, settings.TOML(), 0o644}}
	if settings.TLSCertFile != "" {
		authority, chain, key, err := apicert.IssueOwn(settings.Member, at.advertised.host, secret, time.Now())
		if err != nil {
			return card, nil, fmt.Errorf("making the certificate: %w", err)
		}
		card.Authority = string(authority)
		files = append(files, file{config.CertFile, chain, 0o644}, file{config.CertKeyFile, key, 0o600},
			file{config.CAFile, []byte(config.AuthorityPEM(&card)), 0o644})
	}
	if err := card.Sign(secret); err != nil {
		return card, nil, err
	}
	if settings.TokenFile != "" {
		files = append(files, file{config.TokenFile, []byte(config.TokenTag(&card) + "." + rand.Text() + "\n"), 0o600})
	}
	return card, append(files, file{config.CardFile, config.CardTOML(&card), 0o644}), nil
}

// installMember writes the key first. It is never overwritten, so of two runs at
// once only one gets further.
func installMember(dir string, secret ed25519.PrivateKey, files []file) error {
	names := []string{config.KeyFile}
	for _, f := range files {
		names = append(names, f.name)
	}
	for _, name := range append([]string{config.DataFolder, config.FoundingFile}, names...) {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s already exists, and a member is never overwritten: give another --dir", filepath.Join(dir, name))
		}
	}
	if _, err := os.Lstat(filepath.Join(dir, gitIgnore)); errors.Is(err, fs.ErrNotExist) {
		files, names = append([]file{ignoreFolder}, files...), append(names, gitIgnore)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("%w: give --dir a folder that you may write to", err)
	}
	if err := config.WriteIdentity(filepath.Join(dir, config.KeyFile), secret, nil); err != nil {
		return err
	}
	err := writeFiles(dir, files)
	if err != nil {
		removeAll(dir, names)
	}
	return err
}

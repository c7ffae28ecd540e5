package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/durable"
	"github.com/mibft/mib/internal/secretfile"
)

const (
	// FoundingFile is where a member records the founding. It holds no secret.
	FoundingFile = "founding.bin"
	// NextKeyFile is the identity that mib keygen --next adds, beside the key file.
	NextKeyFile = "next.key"
)

const (
	identityMagic   = "mib-identity"
	retiredMagic    = "mib-retired"
	identityVersion = 1
)

// ErrRetired is wrapped by the error for a folder whose member has left its cluster.
var ErrRetired = errors.New("this member has retired, and its key is erased")

// An identity is a member's whole secret.
type identity struct {
	secret ed25519.PrivateKey
	later  bool // it is not the folder's first, which replica.toml names
}

// WriteIdentity stores a member's whole secret in a new file. Unless it is the
// folder's first, it replaces another.
func WriteIdentity(path string, secret, replaces ed25519.PrivateKey) error {
	text := fmt.Appendf(nil, "%s %d\nsecret %x\npublic %x\n", identityMagic, identityVersion, secret.Seed(), charter.KeyOf(secret))
	if replaces != nil {
		text = fmt.Appendf(text, "replaces %x\n", charter.KeyOf(replaces))
	}
	return secretfile.Write(path, text)
}

func wordsOf(data []byte) []string { return strings.Fields(strings.TrimPrefix(string(data), "\ufeff")) }

// parseIdentity ignores the kind of white space, which copying may change. Its
// errors never quote the file.
func parseIdentity(words []string) (id identity, err error) {
	if len(words) < 2 || words[0] != identityMagic {
		return id, errors.New("it does not start with " + identityMagic)
	}
	version, _ := strconv.ParseUint(words[1], 10, 32)
	if version > identityVersion {
		return id, fmt.Errorf("its format version %d is newer than this program's %d, so upgrade mib", version, identityVersion)
	}
	id.later = len(words) == 8 && words[6] == "replaces"
	if version != identityVersion || len(words) != 6 && !id.later || words[2] != "secret" || words[4] != "public" {
		return id, errors.New("it has missing or extra lines")
	}
	var seed, public charter.Key
	if err := errors.Join(decodeHex("secret", words[3], seed[:]), decodeHex("public", words[5], public[:])); err != nil {
		return id, errors.New("a value is not 64 hexadecimal digits")
	}
	if id.secret = ed25519.NewKeyFromSeed(seed[:]); charter.KeyOf(id.secret) != public {
		return id, errors.New("its two values do not match")
	}
	return id, nil
}

// loadSecret reads the key file. Only a dealt one has shares.
func (r *Replica) loadSecret() (*keys.Secret, error) {
	remedy := "restore the one that mib keygen wrote for member " + r.Member
	data, err := secretfile.Read(r.KeyFile, remedy)
	words := wordsOf(data)
	switch starts := func(magic string) bool { return len(words) > 0 && words[0] == magic }; {
	case starts(retiredMagic):
		return nil, fmt.Errorf("%s: %w: to take part again, make a new folder with mib keygen", r.KeyFile, ErrRetired)
	case r.Member == "" && !starts(identityMagic):
		return r.loadDealtSecret(r.KeyFile)
	case err != nil:
		return nil, err
	case r.Member == "":
		remedy = fmt.Sprintf("restore the one of replica %d", r.Index)
	}
	id, err := parseIdentity(words)
	if err != nil {
		return nil, fmt.Errorf("key file %s cannot be used: %w: %s", r.KeyFile, err, remedy)
	}
	if name := charter.KeyOf(id.secret).Fingerprint(); !id.later && !strings.EqualFold(name, r.Member) {
		return nil, fmt.Errorf("key file %s belongs to member %s: %s", r.KeyFile, name, remedy)
	}
	return &keys.Secret{Replica: r.Index, Signing: id.secret}, nil
}

// NextKeyFile is where the folder keeps its next identity.
func (r *Replica) NextKeyFile() string { return filepath.Join(filepath.Dir(r.KeyFile), NextKeyFile) }

// Identities reads the folder's secrets as they are now: the present one, and
// then the next if mib keygen --next has added one, as it may while the replica runs.
func (r *Replica) Identities() ([]ed25519.PrivateKey, error) {
	// The next comes first, so that none is missed if it is promoted meanwhile.
	data, nextErr := secretfile.Read(r.NextKeyFile(), "")
	present, err := r.loadSecret()
	switch {
	case err != nil:
		return nil, err
	case errors.Is(nextErr, fs.ErrNotExist):
		return []ed25519.PrivateKey{present.Signing}, nil
	case nextErr != nil:
		return nil, nextErr
	}
	next, err := parseIdentity(wordsOf(data))
	if err != nil {
		return nil, fmt.Errorf("key file %s cannot be used: %w: restore it, or delete it if its card was never proposed", r.NextKeyFile(), err)
	}
	return slices.CompactFunc([]ed25519.PrivateKey{present.Signing, next.secret}, func(a, b ed25519.PrivateKey) bool { return a.Equal(b) }), nil
}

// Promote is told the identity with which the replica sits in a generation that
// is stored. If that is the next one, it becomes the present one, which is erased.
func (r *Replica) Promote(seat charter.Key) error {
	identities, err := r.Identities()
	if err != nil || len(identities) < 2 || charter.KeyOf(identities[1]) != seat {
		return err
	}
	if err := os.Rename(r.NextKeyFile(), r.KeyFile); err != nil {
		return fmt.Errorf("cannot erase the retired key: %w: move that file by hand", err)
	}
	return durable.SyncFolder(filepath.Dir(r.KeyFile))
}

// Retire erases the key of a member that has left. With enough such keys, its
// generation's blocks could be forged for ever.
func (r *Replica) Retire() error {
	if err := durable.Replace(r.KeyFile, fmt.Appendf(nil, "%s %d\n", retiredMagic, identityVersion), 0o600); err != nil {
		return fmt.Errorf("cannot erase the retired key: %w: delete %s by hand", err, r.KeyFile)
	}
	return nil
}

// findMember sets Index in a folder that mib keygen wrote, to -1 if it is no founder's.
func (s *Settings) findMember(c *Cluster) error {
	switch {
	case s.Member == "" && c.Charter == nil:
		return nil
	case s.Member == "" || s.Index >= 0:
		return keyErrorf("replica", "a folder from mib init has replica and needs the %s from there, and one from mib keygen has member: restore this folder's own files", ClusterFile)
	}
	s.Index = slices.IndexFunc(c.Keys.Signing, func(key ed25519.PublicKey) bool { return strings.EqualFold(charter.Key(key).Fingerprint(), s.Member) })
	return nil
}

// OwnCard returns the card of the folder's present identity in generation 0, which
// a dealt member signs now. The replica must have its Secret.
func (r *Replica) OwnCard() (charter.Card, error) {
	if r.Index < 0 || !r.Cluster.Keys.Signing[r.Index].Equal(r.Secret.Signing.Public()) {
		return charter.Card{}, fmt.Errorf("this identity is from mib keygen, which wrote its card as %s", filepath.Join(r.Dir, CardFile))
	}
	if r.Cluster.Charter != nil {
		return r.Cluster.Charter.Cards[r.Index], nil
	}
	at := r.Cluster.Members[r.Index]
	card := charter.Card{Address: at.Address, API: at.API, Admin: at.Admin}
	return card, card.Sign(r.Secret.Signing)
}

package setup

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/apicert"
)

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refuse(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v; want one line with %q", err, word)
		}
	}
}

func contents(t testing.TB, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	succeed(t, err)
	return string(data)
}

func put(t testing.TB, text string, path ...string) string {
	t.Helper()
	succeed(t, os.WriteFile(filepath.Join(path...), []byte(text), 0o600))
	return filepath.Join(path...)
}

// members makes the folders of members that are beyond loopback.
func members(t testing.TB, n int) (dirs []string) {
	root := t.TempDir()
	for i := range n {
		dirs = append(dirs, filepath.Join(root, fmt.Sprint(i)))
		_, err := Keygen(MemberOptions{Dir: dirs[i], Address: fmt.Sprintf("m%d.example:7100", i)})
		succeed(t, err)
	}
	return dirs
}

func founded(t testing.TB) ([]string, *config.Cluster) {
	dirs := members(t, 4)
	c, err := Genesis(filepath.Join(dirs[0], config.ClusterFile), dirs, Options{Protocol: "beat"})
	succeed(t, err)
	for _, dir := range dirs[1:] {
		put(t, contents(t, dirs[0], config.ClusterFile), dir, config.ClusterFile)
	}
	return dirs, c
}

// editors change a file's text and none of its values.
var editors = map[string]func(string) string{
	"CRLF and a BOM": func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
	"UTF-16": func(s string) string {
		data, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+s)))
		return string(data)
	},
	"indented, with trailing spaces": func(s string) string { return strings.ReplaceAll(s, "\n", "  \n\t") },
	"no comments or last newline":    func(s string) string { return strings.TrimSpace(regexp.MustCompile(`#.*`).ReplaceAllString(s, "")) },
	"single quotes":                  func(s string) string { return strings.ReplaceAll(s, `"`, `'`) },
	"upper-case hexadecimal": func(s string) string {
		return regexp.MustCompile(`"[0-9a-f]{64,}"`).ReplaceAllStringFunc(s, strings.ToUpper)
	},
	"rewrapped PEM": func(s string) string {
		return regexp.MustCompile(`(?m)^([\w+/]{32})([\w+/]{32})$`).ReplaceAllString(s, "$1\n$2")
	},
}

func TestCardsAndClustersSurviveEditors(t *testing.T) {
	dirs, cluster := founded(t)
	for name, edit := range editors {
		card, err := config.LoadCard(put(t, edit(contents(t, dirs[1], config.CardFile)), t.TempDir(), "card"))
		if err != nil || card != cluster.Charter.Cards[1] {
			t.Errorf("%s: another card: %v", name, err)
		}
		if got, err := config.ParseCluster("c", []byte(edit(string(cluster.TOML())))); err != nil || !reflect.DeepEqual(got, cluster) {
			t.Errorf("%s: another cluster: %v", name, err)
		}
	}
}

func TestDamageToACardIsNamed(t *testing.T) {
	dirs, _ := founded(t)
	text := contents(t, dirs[0], config.CardFile)
	for _, c := range [][3]string{
		{`:7100`, `:7101`, "the signature does not match"},
		{`(?s)api_ca = '''.*'''`, ``, "the signature does not match"},
		{`signature.*\n`, ``, "signature is missing"},
		{`(signing_key = ").`, `$1`, "line 7: the card is damaged: signing_key has 63 characters"},
		{`(receiving_key = ").`, `${1}O`, "receiving_key has a character"},
		{`(BEGIN CERTIFICATE-----\n).*\n`, `$1`, "api_ca is not a valid certificate"},
		{`(?s)(-----BEGIN.*-----\n)`, `$1$1`, "api_ca is not one certificate"},
		{`(?s)-----END.*`, ``, "just as mib keygen wrote it"},
		{`(?s).*`, ``, "just as mib keygen wrote it"},
		{`version = 1`, `version = 2`, "version 2 is newer"},
		{`(?s).*`, contents(t, dirs[0], config.ReplicaFile), "must be a card.toml"},
	} {
		path := put(t, regexp.MustCompile(c[0]).ReplaceAllString(text, c[1]), t.TempDir(), "theirs.toml")
		_, err := config.LoadCard(path)
		refuse(t, err, path, c[2])
	}
}

func TestOnlyAddressesAndTrustMayBeEditedInAFoundedCluster(t *testing.T) {
	_, cluster := founded(t)
	text := string(cluster.TOML())
	moved := strings.Replace(text, `address = "m1.example:7100"`, "address = \"10.0.0.1:1\"\napi_ca = '''\n"+config.AuthorityPEM(&cluster.Charter.Cards[0])+"'''", 1)
	got, err := config.ParseCluster("c", []byte(moved))
	if err != nil || got.ID != cluster.ID || got.Members[1].Address != "10.0.0.1:1" || got.Vouched(1) || got.MemberTLS(1).ServerName != "" {
		t.Fatalf("after an edit: %v", err)
	}
	tables := strings.Split(text, "\n[[replica]]")
	tables[1], tables[2] = tables[2], tables[1]
	for want, edited := range map[string]string{
		"replica 1 is damaged: the signature": strings.ReplaceAll(text, "m1.example", "m9.example"),
		"id does not match":                   strings.Replace(text, "overlap = 4", "overlap = 3", 1),
		"their order":                         strings.Join(tables, "\n[[replica]]"),
		"nonce is missing":                    strings.Replace(text, "nonce", "#", 1),
		"version 4 is newer":                  strings.Replace(text, "version = 2", "version = 4", 1),
	} {
		_, err := config.ParseCluster("c", []byte(edited))
		refuse(t, err, want)
	}
}

func TestGenesisRefusesMistakesAndWritesNothing(t *testing.T) {
	dirs, out := members(t, 4), filepath.Join(t.TempDir(), config.ClusterFile)
	twin := t.TempDir()
	_, err := Keygen(MemberOptions{Dir: twin, Address: "m0.example:7100"})
	succeed(t, err)
	for want, cards := range map[string][]string{
		"no cards":                           nil,
		"n=3 is too few":                     dirs[:3],
		dirs[1] + " have the same signing":   append(dirs[:3:3], dirs[1]),
		twin + " have the same address":      append(dirs[:3:3], twin),
		"a card.toml that mib keygen wrote":  append(dirs[:3:3], "absent"),
		"must be a card.toml just as mib ke": append(dirs[:3:3], filepath.Join(dirs[3], config.KeyFile)),
	} {
		_, err := Genesis(out, cards, Options{Protocol: "beat"})
		refuse(t, err, want)
	}
	first, err := Genesis(out, dirs, Options{Protocol: "beat"})
	succeed(t, err)
	_, err = Genesis(out, dirs, Options{Protocol: "beat"})
	refuse(t, err, "never overwritten")
	if contents(t, out) != string(first.TOML()) {
		t.Error("the file was changed")
	}
}

func TestKeygenRefusesMistakesAndWritesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	for address, want := range map[string]string{
		"a.example": "HOST:PORT", "a.example:0": "port must be", "0.0.0.0:7100": "--listen", "a b:1": "host must be", "a.example:65300": "admin port",
	} {
		_, err := Keygen(MemberOptions{Dir: dir, Address: address})
		refuse(t, err, want)
	}
	if _, err := os.Stat(filepath.Dir(dir)); err == nil {
		t.Error("a folder was left")
	}
	card, err := Keygen(MemberOptions{Dir: dir, Address: "[::1]:7100"})
	if err != nil || card.API != "http://[::1]:7100" || card.Admin != "127.0.0.1:7400" || card.Authority != "" {
		t.Fatalf("on loopback: %+v, %v", card, err)
	}
	key := contents(t, dir, config.KeyFile)
	_, err = Keygen(MemberOptions{Dir: dir, Address: "[::1]:7100"})
	if refuse(t, err, "never overwritten"); contents(t, dir, config.KeyFile) != key {
		t.Error("the key was changed")
	}
}

func TestAMembersFolderNamesWhatDoesNotFit(t *testing.T) {
	dirs, _ := founded(t)
	key := contents(t, dirs[1], config.KeyFile)
	for _, c := range [][3]string{
		{config.KeyFile, contents(t, dirs[2], config.KeyFile), "belongs to member"},
		{config.KeyFile, key[:len(key)-2], "not 64 hexadecimal digits"},
		{config.KeyFile, key[:len(key)-9] + "00000000", "do not match"},
		{config.KeyFile, strings.Replace(key, "identity 1", "identity 2", 1), "upgrade mib"},
	} {
		before := contents(t, dirs[1], c[0])
		put(t, c[1], dirs[1], c[0])
		_, err := config.LoadReplica(dirs[1])
		refuse(t, err, c[2])
		put(t, before, dirs[1], c[0])
	}
	succeed(t, os.Remove(filepath.Join(dirs[1], config.ClusterFile)))
	_, err := config.LoadReplica(dirs[1])
	refuse(t, err, "copy the cluster's public file here")
}

func TestAMemberIsTrustedForItselfAloneAndCanRenew(t *testing.T) {
	dirs, cluster := founded(t)
	_, _, err := RenewCertificate(dirs[2])
	succeed(t, err)
	r := load(t, dirs[2])
	for i := range dirs {
		if err := handshake(r.TLS, cluster.MemberTLS(i)); (err == nil) != (i == 2) || r.Index != 2 || cluster.MemberTLS(i).ServerName != apicert.ServerName {
			t.Errorf("replica %d as replica %d: %v", r.Index, i, err)
		}
	}
}

func TestAHostRenewsItsCertificateUnderLaterIdentities(t *testing.T) {
	dirs, cluster := founded(t)
	for range 2 {
		card, _, err := NextIdentity(MemberOptions{Dir: dirs[2]})
		succeed(t, err)
		succeed(t, load(t, dirs[2]).Promote(card.Signing))
		_, _, err = RenewCertificate(dirs[2])
		succeed(t, err)
		succeed(t, handshake(load(t, dirs[2]).TLS, cluster.MemberTLS(2)))
	}
	succeed(t, os.WriteFile(filepath.Join(dirs[2], config.IssuerKeyFile), []byte("junk"), 0o600))
	_, _, err := RenewCertificate(dirs[2])
	refuse(t, err, config.IssuerKeyFile+" is damaged")
}

func TestATokenGoesToItsMemberOnly(t *testing.T) {
	t.Setenv("MIB_TOKEN", "")
	dirs, cluster := founded(t)
	one, three := load(t, dirs[1]).Token, load(t, dirs[3]).Token
	file := put(t, three+"r access=read\n"+three+"\n# theirs\n"+one+" name=a\n", t.TempDir(), config.TokenFile)
	if got, err := cluster.LoadTokens(file); err != nil || !slices.Equal(got, []string{"", one, "", three}) {
		t.Errorf("got %q, %v", got, err)
	}
	_, err := cluster.TokensByReplica("here", one+" a-token-of-nobody")
	if refuse(t, err, "here: a token is for no member"); strings.Contains(err.Error(), "nobody") {
		t.Error("the error quotes the token")
	}
}

func FuzzFoundedFiles(f *testing.F) {
	dirs, cluster := founded(f)
	for _, name := range []string{config.CardFile, config.ClusterFile, config.KeyFile} {
		f.Add([]byte(contents(f, dirs[0], name)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := config.ParseCluster("c", data); err == nil {
			if again, err := config.ParseCluster("c", c.TOML()); err != nil || !bytes.Equal(again.TOML(), c.TOML()) {
				t.Fatalf("a cluster does not read back: %v", err)
			}
		}
		path := put(t, string(data), dirs[0], config.KeyFile)
		if card, err := config.LoadCard(path); err == nil && card.Signing == cluster.Charter.Cards[0].Signing && card != cluster.Charter.Cards[0] {
			t.Fatal("a changed card is accepted")
		}
		if r, err := config.LoadReplica(dirs[0]); err == nil && !bytes.Contains(data, []byte("replaces")) && !cluster.Keys.Signing[0].Equal(r.Secret.Signing.Public()) {
			t.Fatal("another identity is accepted")
		}
	})
}

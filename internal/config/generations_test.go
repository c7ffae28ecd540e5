package config

import (
	"crypto/ed25519"
	"flag"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/core/membership/membershiptest"
)

var writeRefreshed = flag.Bool("write-refreshed", false, "write the fixture of a new version of a refreshed cluster.toml")

const refreshedFixture = "testdata/refreshed-3.toml"

// twiceChanged was founded by 0 to 3, has moved replica 1 in its file, and has since lost 0 and gained 7 and 8.
func twiceChanged(t *testing.T) *Cluster {
	first := chartertest.New("beat", 0, 1, 2, 3)
	c := &Cluster{Protocol: first.Protocol, N: 4, F: 1}
	c.setParameters(first.Parameters)
	if err := c.Found(first.Cards, [32]byte{1}); err != nil {
		t.Fatal(err)
	}
	c.Members[1].Address = "10.0.0.1:1"
	signers := func(a, b int) []ed25519.PrivateKey {
		return []ed25519.PrivateKey{chartertest.Secret(a), chartertest.Secret(b)}
	}
	chain := membershiptest.Extend(c.Chain(), signers(0, 1), chartertest.New("beat", 7, 1, 2, 3), 10)
	return c.WithChain(membershiptest.Extend(chain, signers(7, 1), chartertest.New("beat", 1, 2, 3, 7, 8), 20))
}

func TestARefreshedFileProvesItsMembersAndKeepsEditedAddresses(t *testing.T) {
	want := twiceChanged(t)
	if *writeRefreshed {
		write(t, refreshedFixture, want.TOML())
	}
	text := string(must(os.ReadFile(refreshedFixture)))
	got := must(LoadCluster(refreshedFixture)).Newest()
	if got.Chain().Latest().Hash() != want.Chain().Latest().Hash() || got.ID != want.ID || got.N != 5 ||
		got.Members[0].Address != "10.0.0.1:1" || !reflect.DeepEqual(got.Members, want.Newest().Members) {
		t.Fatalf("got %+v", got)
	}
	edited := must(ParseCluster("c", []byte(strings.Replace(text, `address = "127.0.0.1:7108"`, `address = "b:1"`, 1))))
	if again := must(ParseCluster("c", edited.TOML())).Newest(); again.Members[4].Address != "b:1" {
		t.Errorf("an edit is lost: %v", again.Members)
	}
	for _, c := range [][3]string{
		{`(proof = '''\r?\n.{60})....`, `${1}AAAA`, "the proof of generation 1 is damaged"},
		{`(?s)\[\[generation\]\] # 1.*?\n'''`, ``, "does not follow this cluster's generation 0"},
		{`(?s)\[\[generation\]\] # 2.*`, ``, "the last generation lacks its members"},
		{`(?s)\[\[generation\]\].*`, ``, "is for a file with [[generation]] tables"},
		{`127.0.0.1:7108`, `nowhere`, "in generation 2, replica 4 has address"},
	} {
		_, err := ParseCluster("c", regexp.MustCompile(c[0]).ReplaceAll([]byte(text), []byte(c[1])))
		expectLine(t, err, c[2])
	}
}

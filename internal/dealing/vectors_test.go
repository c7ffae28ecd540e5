package dealing

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var writeVectors = flag.Bool("write-vectors", false, "write the test vectors of a new format version")

// A member deals again after a crash or an upgrade and must say the same, so
// even the derivation of its secrets is part of the format.
func TestVectors(t *testing.T) {
	p := newParty(t, 4, 1)
	var out strings.Builder
	line := func(value []byte, name string, args ...any) {
		fmt.Fprintf(&out, "%s = %x\n", fmt.Sprintf(name, args...), value)
	}
	fmt.Fprintf(&out, "n = 4\nf = 1\ngeneration = %d\nchange = %d\n", occasion.Generation, occasion.Change)
	line(occasion.Cluster[:], "cluster")
	set := p.honest(4)
	public, hash := p.PublicKeys(set, p.public), p.SetHash(Digests(set))
	line(hash[:], "set hash")
	line(public.Encryption[:], "encryption key")
	for i, d := range set {
		secret := p.secretKeys(set, i)
		line(p.signing[i].Seed(), "seed %d", i)
		line(p.receiving[i][:], "receiving key %d", i)
		line(d.Bytes, "dealing %d", i)
		line(secret.Decryption[:], "decryption share %d", i)
		line(secret.Coin[:], "coin share %d", i)
	}
	bad := p.checked(3, p.tampered(3, func(d *Dealing) { d.masked[1][coin].One() }))
	line(bad.Bytes, "bad dealing 3")
	line(bad.Complaint(1, p.keys[1]), "complaint 1")

	path := fmt.Sprintf("testdata/vectors-%d.txt", version)
	if *writeVectors {
		must(t, os.WriteFile(path, []byte(out.String()), 0o644))
	}
	want, err := os.ReadFile(path)
	must(t, err)
	if got := out.String(); got != strings.ReplaceAll(string(want), "\r\n", "\n") {
		t.Fatalf("the format has changed; this is what %s would now hold:\n%s", path, got)
	}
}

package charter_test

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

func four() *charter.Charter { return chartertest.New("beat", 0, 1, 2, 3) }

func TestTheClusterIDIsStable(t *testing.T) {
	const want = "a23128cd6e44767c5ebc0a37248e785f6131e26a4acf59c9b54109ea8ef8ddc6"
	if got := fmt.Sprintf("%x", four().ClusterID([32]byte{1})); got != want {
		t.Fatalf("the encoding of cards or charters has changed: the ID is %s", got)
	}
	if four().ClusterID([32]byte{1}) == four().ClusterID([32]byte{2}) {
		t.Fatal("the nonce is ignored")
	}
}

func TestCheckNamesTheFault(t *testing.T) {
	resign := func(c *charter.Charter, i, member int) {
		if err := c.Cards[i].Sign(chartertest.Secret(member)); err != nil {
			t.Fatal(err)
		}
	}
	for _, test := range []struct {
		want   string
		change func(*charter.Charter)
	}{
		{"n=3 is too few", func(c *charter.Charter) { c.Cards = c.Cards[:3] }},
		{"f=2 is impossible", func(c *charter.Charter) { c.F = 2 }},
		{"f must be at least 1", func(c *charter.Charter) { c.F = 0 }},
		{"overlap = 33 is out of range", func(c *charter.Charter) { c.Overlap = 33 }},
		{"duplicate_window = 8 must exceed", func(c *charter.Charter) { c.DuplicateWindow = 8 }},
		{"replicas 1 and 3 have the same signing key", func(c *charter.Charter) { resign(c, 3, 1) }},
		{"replicas 0 and 2 have the same address", func(c *charter.Charter) { c.Cards[2].Address = c.Cards[0].Address; resign(c, 2, 2) }},
		{"replicas 0 and 2 have the same api_ca", func(c *charter.Charter) {
			c.Cards[0].Authority, c.Cards[2].Authority = "x", "x"
			resign(c, 0, 0)
			resign(c, 2, 2)
		}},
		{"replica 1 is damaged: the signature", func(c *charter.Charter) { c.Cards[1].Admin = "a:1" }},
		{"replica 1 is damaged: the signature", func(c *charter.Charter) { c.Cards[1].Receiving = c.Cards[0].Receiving }},
		{"receiving_key is not", func(c *charter.Charter) { c.Cards[1].Receiving = [32]byte{} }},
		{"signing_key is not", func(c *charter.Charter) { c.Cards[1].Signing = charter.Key{} }}, // order 4
		{"signing_key is not", func(c *charter.Charter) {
			// This signature of the identity verifies for every message.
			c.Cards[1].Signing, c.Cards[1].Signature = charter.Key{1}, [64]byte{1}
		}},
		{"api must be 1 to 400", func(c *charter.Charter) { c.Cards[1].API = "http://a\x1b[2J" }},
		{"address must be 1 to 400", func(c *charter.Charter) { c.Cards[1].Address = strings.Repeat("a", 1<<16) }},
		{"api_ca has 65536 bytes", func(c *charter.Charter) { c.Cards[1].Authority = strings.Repeat("a", 1<<16) }},
	} {
		c := four()
		test.change(c)
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v; want %q", err, test.want)
		}
	}
}

func TestTheLargestCharterFitsATransaction(t *testing.T) {
	c := chartertest.New("mib5", chartertest.First(protocol.MaxReplicas)...)
	for i := range c.Cards {
		card, address := &c.Cards[i], fmt.Sprintf("%0*d", charter.MaxAddress, i)
		card.Address, card.API, card.Admin, card.Authority = address, address, address, fmt.Sprintf("%0*d", charter.MaxAuthority, i)
		if err := card.Sign(chartertest.Secret(i)); err != nil {
			t.Fatal(err)
		}
	}
	data := c.Append(nil)
	decoded, err := charter.Decode(data)
	if err != nil || !reflect.DeepEqual(decoded, c) || len(data) > block.MaxTxSize-1024 {
		t.Fatalf("%d bytes decode to another charter: %v", len(data), err)
	}
}

func TestEveryByteOfACharterCounts(t *testing.T) {
	data, id := four().Append(nil), four().ClusterID([32]byte{})
	for at := range data {
		changed := slices.Clone(data)
		changed[at] ^= 1 << (at % 8)
		if c, err := charter.Decode(changed); err == nil && c.ClusterID([32]byte{}) == id {
			t.Fatalf("byte %d can change", at)
		}
		if _, err := charter.Decode(data[:at]); err == nil {
			t.Fatalf("%d bytes are enough", at)
		}
	}
}

func FuzzCharter(f *testing.F) {
	f.Add(four().Append(nil))
	f.Add(append(four().Append(nil), 0))
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := charter.Decode(data); err == nil && !bytes.Equal(c.Append(nil), data) {
			t.Fatal("a charter has two encodings")
		}
	})
}

func TestCompressionIsOneLastByteThatOnlyItsPresenceAdds(t *testing.T) {
	c := four()
	plain := c.Append(nil)
	c.Compression = charter.Zstd
	if got, err := charter.Decode(c.Append(nil)); err != nil || got.Compression != charter.Zstd || !bytes.Equal(c.Append(nil), append(plain, 1)) {
		t.Fatalf("got %+v: %v", got, err)
	}
	for _, tail := range [][]byte{{0}, {2}, {1, 1}} {
		if _, err := charter.Decode(slices.Concat(plain, tail)); err == nil {
			t.Errorf("a charter may end in %v", tail)
		}
	}
}

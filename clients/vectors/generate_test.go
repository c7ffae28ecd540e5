package vectors

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// A generator has eleven replicas, so that a set of them takes two bytes and f is 2.
type generator struct {
	cluster *config.Cluster
	secrets []*keys.Secret
	cases   []vector
}

func generate() (clusterTOML []byte, s suite) {
	public, secrets, err := keys.Deal(11, 2, rand.NewChaCha8([32]byte{1}))
	c := &config.Cluster{Protocol: must(protocol.Lookup("mib5")), N: 11, F: 2, Keys: must(public, err)}
	for i := range c.N {
		address := fmt.Sprintf("replica-%d.invalid:7100", i)
		c.Members = append(c.Members, config.Member{Address: address, API: "https://" + address})
	}
	c.FillDefaults()
	c.ID = c.ComputeID()
	g := &generator{cluster: c, secrets: secrets}
	g.addValid()
	g.addForged()
	g.addMalformed()
	g.addSuccessions()
	return c.TOML(), suite{Version: 1, Cases: g.cases}
}

// receipt is for tx at a position of a block of count transactions.
func (g *generator) receipt(tx []byte, height, first uint64, position, count int) client.Receipt {
	ids := make([]block.ID, count)
	for i := range ids {
		ids[i] = block.TxID(fmt.Append(nil, "other ", i))
	}
	ids[position] = block.TxID(tx)
	tree := merkle.Build(ids)
	r := client.Receipt{
		Version: 1, Cluster: g.cluster.ID, ID: ids[position], Index: first + uint64(position), Height: height,
		Header: client.Header{
			Height: height, FirstIndex: first, Count: uint32(count), Accepted: []int{0, 1, 2, 3, 5, 6, 7, 8, 10},
			Parent: block.TxID([]byte("parent")), TxRoot: tree.Root(),
		},
		Proof: tree.AppendProof([]byte{}, position),
	}
	rehash(&r)
	g.sign(&r, g.cluster.ID, 1, 4, 10)
	return r
}

func rehash(r *client.Receipt) {
	h := block.Header{Height: r.Header.Height, FirstIndex: r.Header.FirstIndex, Count: r.Header.Count, Parent: r.Header.Parent, TxRoot: r.Header.TxRoot}
	for _, replica := range r.Header.Accepted {
		h.Accepted.Add(replica)
	}
	r.Header.Hash = h.Hash()
}

func (g *generator) sign(r *client.Receipt, cluster block.Hash, signers ...int) {
	r.Certificate = []client.Signature{}
	for _, signer := range signers {
		signature := ed25519.Sign(g.secrets[signer].Signing, block.SigningMessage(cluster, r.Header.Height, r.Header.Hash))
		r.Certificate = append(r.Certificate, client.Signature{Replica: signer, Signature: signature})
	}
}

var hello = []byte("hello")

// sample is at index 104, in the last place of a block of five.
func (g *generator) sample() client.Receipt { return g.receipt(hello, 7, 100, 4, 5) }

func text(r client.Receipt) string { return string(must(json.Marshal(r))) }

func (g *generator) add(name string, valid bool, tx []byte, receipt string) {
	g.cases = append(g.cases, vector{name, valid, hex.EncodeToString(tx), receipt})
}

func (g *generator) addValid() {
	for _, at := range [][2]int{{0, 1}, {0, 2}, {1, 2}, {2, 3}, {2, 5}, {4, 5}, {7, 8}, {777, 1000}} {
		g.add(fmt.Sprintf("position %d of %d", at[0], at[1]), true, hello, text(g.receipt(hello, 1, 0, at[0], at[1])))
	}
	long := bytes.Repeat([]byte{0, 0xff, '\n'}, 700)
	g.add("a binary transaction of three BLAKE3 chunks", true, long, text(g.receipt(long, 2, 1, 0, 1)))
	g.add("numbers that a float cannot hold", true, hello, text(g.receipt(hello, 1<<53+1, 1<<63+1, 2, 3)))
	r := g.sample()
	g.add("white space", true, hello, "\r\n"+string(must(json.MarshalIndent(r, "", "\t")))+"\n")
	g.add("an unknown key", true, hello, strings.Replace(text(r), "{", `{"note":{"index":7},`, 1))
	g.add("an escape in a key", true, hello, strings.Replace(text(r), `"index"`, `"\u0069ndex"`, 1))
	g.add("upper-case hex", true, hello, strings.Replace(text(r), r.ID.String(), strings.ToUpper(r.ID.String()), 1))
	g.sign(&r, g.cluster.ID, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0)
	g.add("every replica's signature, in any order", true, hello, text(r))
}

func (g *generator) addForged() {
	g.add("another transaction", false, []byte("Hello"), text(g.sample()))
	type receipt = client.Receipt
	forgeries := map[string]func(*receipt){
		"version 0":                        func(r *receipt) { r.Version = 0 },
		"a version from the future":        func(r *receipt) { r.Version = 1000 },
		"another cluster":                  func(r *receipt) { r.Cluster[0]++ },
		"another id":                       func(r *receipt) { r.ID[0]++ },
		"another index of the block":       func(r *receipt) { r.Index-- },
		"an index before the block":        func(r *receipt) { r.Index -= 8 },
		"an index after the block":         func(r *receipt) { r.Index += 8 },
		"an index that wraps in 32 bits":   func(r *receipt) { r.Index += 1 << 32 },
		"another height than the header's": func(r *receipt) { r.Height++ },
		"header: another height":           func(r *receipt) { r.Height++; r.Header.Height++ },
		"header: another first_index":      func(r *receipt) { r.Index++; r.Header.FirstIndex++ },
		"header: another parent":           func(r *receipt) { r.Header.Parent[0]++ },
		"header: another hash":             func(r *receipt) { r.Header.Hash[0]++ },
		"header: changed and hashed again": func(r *receipt) { r.Index++; r.Header.FirstIndex++; rehash(r) },
		"header: accepted lacks one":       func(r *receipt) { r.Header.Accepted = r.Header.Accepted[1:] },
		"header: accepted has one twice":   func(r *receipt) { r.Header.Accepted = append(r.Header.Accepted, 10) },
		"header: accepted descends":        func(r *receipt) { slices.Reverse(r.Header.Accepted) },
		"header: accepted has a negative":  func(r *receipt) { r.Header.Accepted[0] = -256 },
		"header: signed, with accepted beyond n": func(r *receipt) {
			r.Header.Accepted = []int{11}
			rehash(r)
			g.sign(r, g.cluster.ID, 1, 4, 10)
		},
		"header: signed, with a count that is not the root's": func(r *receipt) {
			r.Header.Count++
			rehash(r)
			g.sign(r, g.cluster.ID, 1, 4, 10)
		},
		"certificate: empty":                      func(r *receipt) { g.sign(r, g.cluster.ID) },
		"certificate: only f signers":             func(r *receipt) { g.sign(r, g.cluster.ID, 1, 4) },
		"certificate: f signers, one twice":       func(r *receipt) { g.sign(r, g.cluster.ID, 1, 4, 4) },
		"certificate: f+1 signers, one twice":     func(r *receipt) { g.sign(r, g.cluster.ID, 1, 4, 10, 4) },
		"certificate: signed for another cluster": func(r *receipt) { g.sign(r, block.Hash{1}, 1, 4, 10) },
		"certificate: another signer's name":      func(r *receipt) { r.Certificate[0].Replica++ },
		"certificate: a negative signer":          func(r *receipt) { r.Certificate[2].Replica = -1 },
		"certificate: a signer beyond n":          func(r *receipt) { r.Certificate[0].Replica += 256 },
		"certificate: a short signature":          func(r *receipt) { r.Certificate[0].Signature = r.Certificate[0].Signature[:63] },
		"certificate: an unreduced scalar":        func(r *receipt) { addGroupOrder(r.Certificate[0].Signature[32:]) },
		"certificate: f+1 good and one bad": func(r *receipt) {
			g.sign(r, g.cluster.ID, 1, 4, 9, 10)
			r.Certificate[3].Signature[0]++
		},
		"proof: empty":             func(r *receipt) { r.Proof = nil },
		"proof: another sibling":   func(r *receipt) { r.Proof[64]++ },
		"proof: padding not zeros": func(r *receipt) { r.Proof[0]++ },
		"proof: a byte too long":   func(r *receipt) { r.Proof = append(r.Proof, 0) },
		"proof: of the padding":    func(r *receipt) { copy(r.Proof, r.ID[:]); r.ID = client.Hash{}; r.Index++ },
		"proof: of an inner node": func(r *receipt) {
			// Each half's proof ends with the node above the other half.
			left := g.receipt([]byte("other 0"), 7, 100, 0, 4)
			*r = g.receipt([]byte("other 2"), 7, 100, 2, 4)
			r.ID, r.Index, r.Proof = client.Hash(r.Proof[32:]), 100, left.Proof[32:]
		},
	}
	for _, name := range slices.Sorted(maps.Keys(forgeries)) {
		r := g.sample()
		forgeries[name](&r)
		g.add(name, false, nil, text(r))
	}
}

// addGroupOrder gives a signature's scalar its other encoding, which RFC 8032 refuses.
func addGroupOrder(littleEndian []byte) {
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	slices.Reverse(littleEndian)
	order.Add(order, new(big.Int).SetBytes(littleEndian)).FillBytes(littleEndian)
	slices.Reverse(littleEndian)
}

func (g *generator) addMalformed() {
	good := text(g.receipt(hello, 1, 0, 0, 1))
	for _, c := range [][3]string{
		{"a key twice", `{`, `{"index":7,`},
		{"a key twice, with one value", `{`, `{"index":0,`},
		{"a key twice, once escaped", `{`, `{"\u0069ndex":7,`},
		{"a key twice in the header", `"count":1`, `"count":9,"count":1`},
		{"a key again in another case", `"index":0`, `"index":7,"Index":0`},
		{"a key again in another case, first", `"index":0`, `"INDEX":7,"index":0`},
		{"a key again with a letter that folds", `"hash":`, `"ha\u017fh":"","hash":`},
		{"a key again without its underscore", `"first_index":0`, `"first_index":0,"firstIndex":7`},
		{"a missing zero", `"index":0,`, ``},
		{"a missing empty proof", `,"proof":""`, ``},
		{"null for zero", `"index":0`, `"index":null`},
		{"false for zero", `"index":0`, `"index":false`},
		{"a number as text", `"index":0`, `"index":"0"`},
		{"a number with a fraction", `"index":0`, `"index":0.0`},
		{"a number with an exponent", `"height":1`, `"height":1e0`},
		{"minus zero", `"index":0`, `"index":-0`},
		{"a number that wraps in 64 bits", `"index":0`, `"index":18446744073709551616`},
		{"a count that wraps in 32 bits", `"count":1`, `"count":4294967297`},
		{"a space among hex digits", `"proof":""`, `"proof":"  "`},
		{"NaN", `{`, `{"note":NaN,`},
		{"deep nesting", `{`, `{"note":` + strings.Repeat("[", 40) + strings.Repeat("]", 40) + `,`},
		{"a second object", `"proof":""}`, `"proof":""}{"index":7}`},
		{"cut short", `"proof":""}`, `"proof":""`},
		{"nothing", good, ``},
	} {
		g.add("text: "+c[0], false, nil, strings.Replace(good, c[1], c[2], 1))
	}
}

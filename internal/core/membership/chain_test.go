package membership

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/ledger/block"
)

// finalChange takes a cluster of the identities 0 to 5 to a final change that replaces them all.
func finalChange(t testing.TB) (c *cluster, states [][]byte) {
	c = newCluster(t, chartertest.New("mib5", 0, 1, 2, 3, 4, 5))
	_ = c.add(Propose(testCluster, chartertest.Secret(0), testCluster, 0, chartertest.New("beat", 10, 11, 12, 13)))
	for member := 1; member < 5; member++ {
		_ = c.add(Approve(testCluster, chartertest.Secret(member), 0))
	}
	for c.commit(); c.state.Next() == nil; c.commit() {
		states = append(states, c.state.Append(nil))
		for member := 10; member < 14; member++ {
			for _, tx := range c.state.Due(chartertest.Secret(member), true) {
				_ = c.add(tx)
			}
		}
	}
	return c, append(states, c.state.Append(nil))
}

func TestTheFormatsAreStable(t *testing.T) {
	c, states := finalChange(t)
	for _, format := range []struct {
		name, hash string
		data       []byte
	}{
		{"records", "481733571687146e", slices.Concat(c.log...)},
		{"states", "d0a605cf721529a1", slices.Concat(states...)},
		{"generations", "779d64726535acbd", c.succeed().Append(nil)},
	} {
		if got := fmt.Sprintf("%.8x", blake3.Sum256(format.data)); got != format.hash {
			t.Errorf("the encoding of %s has changed: their hash is %s", format.name, got)
		}
	}
}

func TestASuccessionNeedsAllButTwoFOfItsParent(t *testing.T) {
	c, _ := finalChange(t)
	next := c.state.Next()
	good := c.signSuccession(next, 5, 0, 2, 3)
	for _, g := range []*Generation{good, good.WithoutDealings(), good.Brief()} {
		decoded, err := DecodeGeneration(g.Append(nil))
		if err != nil {
			t.Fatal(err)
		}
		if longer, err := c.chain.Extend(decoded); err != nil || longer.Latest().Hash() != next.Hash() || c.chain.Latest().Number != 0 {
			t.Fatalf("a true succession: %v", err)
		} else if _, err := longer.Extend(decoded); err == nil {
			t.Fatal("a succession is taken twice")
		}
	}
	for _, signers := range [][]int{{}, {0, 1, 2}, {0, 1, 2, 2}} {
		if _, err := c.chain.Extend(c.signSuccession(next, signers...)); !errors.Is(err, ErrBadSuccession) {
			t.Fatalf("the quorum of a succession is violated at the signers %v: %v", signers, err)
		}
	}
	data := good.Append(nil)
	for at := 0; at < len(data); at += 5 {
		changed := slices.Clone(data)
		changed[at] ^= 1 << (at % 8)
		if g, err := DecodeGeneration(changed); err == nil {
			if _, err := c.chain.Extend(g); err == nil {
				t.Fatalf("byte %d of a generation can change", at)
			}
		}
	}
}

func TestACertificateIsCheckedAgainstTheGenerationOfItsHeight(t *testing.T) {
	c, _ := finalChange(t)
	first := c.succeed().First
	for _, height := range []uint64{1, first - 1, first, first + 1000} {
		for _, base := range []int{0, 10} {
			header := block.Header{Height: height}
			var certificate block.Certificate
			for replica := range 2 {
				signature := ed25519.Sign(chartertest.Secret(base+replica), block.SigningMessage(testCluster, height, header.Hash()))
				certificate = append(certificate, block.Signature{Replica: replica, Bytes: [64]byte(signature)})
			}
			if err := c.chain.Certifies(&header, certificate); (err == nil) != (height >= first == (base == 10)) {
				t.Fatalf("the generation of a certificate is violated at height %d, by members from %d: %v", height, base, err)
			}
		}
	}
}

func TestOnlyTheRightSignerMakesARecord(t *testing.T) {
	c, _ := finalChange(t)
	for _, tx := range c.log {
		if _, ok := c.state.Plausible(tx); !ok || !c.chain.Marks(1, tx) {
			t.Fatal("a true record is taken for an ordinary transaction")
		}
	}
	approval := c.log[1]
	others := [][]byte{[]byte(Prefix), append(slices.Clone(approval), 0), Approve([32]byte{}, chartertest.Secret(1), 0), Approve(testCluster, chartertest.Secret(10), 0)}
	for at := range approval {
		changed := slices.Clone(approval)
		changed[at] ^= 1 << (at % 8)
		others = append(others, changed, approval[:at])
	}
	for _, tx := range others {
		if _, ok := c.state.Plausible(tx); ok || c.chain.Marks(1, tx) {
			t.Fatalf("%x is taken for a record", tx)
		}
	}
}

func TestABlockWithoutRecordsCostsNoAllocation(t *testing.T) {
	c := newCluster(t, chartertest.New("beat", 0, 1, 2, 3))
	body := [][]byte{bytes.Repeat(block.AppendTx(nil, []byte(Prefix[:len(Prefix)-1]+"ordinary")), 100)}
	if count := testing.AllocsPerRun(10, func() { c.state.Apply(&c.header, body) }); count != 0 {
		t.Fatalf("%v allocations", count)
	}
}

// FuzzRecord signs what it is given, as a faulty member would, at each stage of a change.
func FuzzRecord(f *testing.F) {
	c, states := finalChange(f)
	for i, tx := range c.log {
		r, _ := Parse(testCluster, tx)
		f.Add(uint8(i), uint8(r.Kind), uint8(identityOf(r.Signer)), r.Number, r.payload)
	}
	f.Fuzz(func(t *testing.T, stage, kind, signer uint8, number uint64, payload []byte) {
		state, err := DecodeState(testCluster, c.chain.Latest(), 1, states[int(stage)%len(states)])
		if err != nil {
			t.Fatal(err)
		}
		fuzzed := &cluster{t: t, state: state, draft: state, header: block.Header{Height: 9, FirstIndex: uint64(len(c.log))}, log: slices.Clip(c.log)}
		_ = fuzzed.add(sign(testCluster, chartertest.Secret(int(signer)), Kind(kind), number, payload))
		_ = fuzzed.add(append([]byte(Prefix), payload...))
		fuzzed.commit()
	})
}

func FuzzDecode(f *testing.F) {
	c, states := finalChange(f)
	origin, next := c.chain, c.succeed()
	for _, data := range append(states, next.Append(nil), next.Brief().Append(nil)) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := DecodeState(testCluster, origin.Latest(), 1, data); err == nil {
			if s.Changes(); !bytes.Equal(s.Append(nil), data) {
				t.Fatal("a state has two encodings")
			}
			s.Next()
			s.Due(chartertest.Secret(10), true)
		}
		if g, err := DecodeGeneration(data); err == nil {
			if _, err := origin.Extend(g); !bytes.Equal(g.Append(nil), data) || err == nil && g.Hash() != next.Hash() {
				t.Fatal("a generation has two encodings, or a false one is proved")
			}
			_, _, _ = g.ThresholdKeys(testCluster, chartertest.Secret(10))
		}
	})
}

package dealing

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"slices"
	"testing"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/group"
)

// party is the members of a session with all their secrets. Member i's seed is 32 times the byte i.
type party struct {
	*Session
	t         testing.TB
	signing   []ed25519.PrivateKey
	public    []ed25519.PublicKey
	keys      []*Key
	receiving [][group.Size]byte
}

var occasion = Occasion{Cluster: [32]byte{0: 0xc1, 31: 0x1c}, Generation: 2, Change: 77}

func newParty(t testing.TB, n, f int) *party {
	p := &party{t: t}
	for i := range n {
		signing := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize))
		p.signing, p.public = append(p.signing, signing), append(p.public, signing.Public().(ed25519.PublicKey))
		p.keys = append(p.keys, NewKey(signing.Seed()))
		p.receiving = append(p.receiving, p.keys[i].Public())
	}
	p.Session = p.session(occasion, f)
	return p
}

func (p *party) session(o Occasion, f int) *Session {
	s, err := NewSession(o, f, p.receiving)
	if err != nil {
		p.t.Fatal(err)
	}
	return s
}

func (p *party) checked(dealer int, data []byte) *Dealing {
	p.t.Helper()
	d, err := p.Check(dealer, data)
	if err != nil {
		p.t.Fatalf("the dealing of %d %v", dealer, err)
	}
	return d
}

func (p *party) honest(dealers int) (set []*Dealing) {
	for dealer := range dealers {
		set = append(set, p.checked(dealer, p.Deal(dealer, p.keys[dealer])))
	}
	return set
}

func (p *party) secretKeys(set []*Dealing, member int) *keys.Secret {
	p.t.Helper()
	secret, err := p.SecretKeys(set, member, p.signing[member])
	if err != nil {
		p.t.Fatal(err)
	}
	return secret
}

func number(i uint64) *group.Scalar { return new(group.Scalar).SetUint64(i) }

// A faulty dealer of a session with f=1 starts from 11+12x and 21+22x, and the ephemeral key 31.
func knownPolynomials() [secrets]polynomial {
	return [secrets]polynomial{{*number(11), *number(12)}, {*number(21), *number(22)}}
}

func (p *party) tampered(dealer int, tamper func(*Dealing)) []byte {
	d := p.draft(dealer, knownPolynomials(), number(31))
	tamper(d)
	return d.seal(number(11), number(21), number(31))
}

func TestTheSumIsAKeyThatAnyFPlusOneMembersUse(t *testing.T) {
	for _, size := range [][3]int{{4, 1, 4}, {6, 1, 2}, {7, 2, 3}, {16, 3, 16}} {
		n, f := size[0], size[1]
		p := newParty(t, n, f)
		set := p.honest(size[2])
		public := p.PublicKeys(set, p.public)
		if _, err := keys.ParsePublic(f, public.Text()); err != nil {
			t.Fatal(err)
		}
		var openings []*tdh2.Opening
		plain, sealed := []byte("plain"), make([]byte, len("plain")+tdh2.Overhead)
		for member := range n {
			if slices.ContainsFunc(set, func(d *Dealing) bool { return d.Complaint(member, p.keys[member]) != nil }) {
				t.Fatalf("%d complains of an honest dealing", member)
			}
			secret := p.secretKeys(set, member)
			must(t, public.Owns(secret))
			scheme, err := tdh2.New(public, secret, rand.Reader)
			must(t, err)
			if member == 0 {
				must(t, scheme.Encrypt(sealed, plain, nil))
			}
			opening, err := scheme.Open([]tdh2.Ciphertext{{Bytes: sealed}})
			must(t, err)
			openings = append(openings, opening)
		}
		for helper := n - f; helper < n; helper++ {
			openings[0].Add(helper, openings[helper].Shares())
		}
		opened := make([]byte, len(plain))
		if err := openings[0].Decrypt(opened, 0); err != nil || !bytes.Equal(opened, plain) {
			t.Fatalf("n=%d: opened %q: %v", n, opened, err)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestADealingFitsOneDealerAndOneOccasion(t *testing.T) {
	p := newParty(t, 4, 1)
	data := p.Deal(1, p.keys[1])
	for _, dealer := range []int{-1, 0, 2, 4} {
		if _, err := p.Check(dealer, data); err == nil {
			t.Errorf("replica %d passes the dealing of 1 for its own", dealer)
		}
	}
	for _, other := range []Occasion{{Generation: 2, Change: 77}, {occasion.Cluster, 3, 77}, {occasion.Cluster, 2, 78}} {
		s := p.session(other, 1)
		if _, err := s.Check(1, data); err == nil {
			t.Errorf("it is accepted for %v", other)
		}
		if bytes.Contains(s.Deal(1, p.keys[1]), data[1:1+group.Size]) {
			t.Errorf("%v gets the same secret", other)
		}
	}
}

func TestNoByteOfADealingOrComplaintIsFree(t *testing.T) {
	p := newParty(t, 4, 1)
	d := p.checked(3, p.tampered(3, func(d *Dealing) { d.masked[0][coin].One() }))
	for name, c := range map[string]struct {
		data     []byte
		accepted func([]byte) bool
	}{
		"dealing":   {d.Bytes, func(data []byte) bool { _, err := p.Check(3, data); return err == nil }},
		"complaint": {d.Complaint(0, p.keys[0]), func(data []byte) bool { return d.Convicted(0, data) }},
	} {
		if !c.accepted(c.data) || c.accepted(append(slices.Clone(c.data), 0)) {
			t.Errorf("the %s is refused, or a longer one accepted", name)
		}
		for at := range c.data {
			changed := slices.Clone(c.data)
			changed[at] ^= 1 << (at % 7)
			if c.accepted(changed) || c.accepted(c.data[:at]) {
				t.Fatalf("a %s that is changed or cut at byte %d is accepted", name, at)
			}
		}
	}
}

func TestABadShareIsProvedByItsRecipientAlone(t *testing.T) {
	p := newParty(t, 4, 1)
	for secret := range secrets {
		d := p.checked(3, p.tampered(3, func(d *Dealing) { d.masked[1][secret].One() }))
		complaint := d.Complaint(1, p.keys[1])
		for member := -1; member <= 4; member++ {
			if d.Convicted(member, complaint) != (member == 1) {
				t.Errorf("the complaint of 1 is misjudged as that of %d", member)
			}
		}
		if d.Complaint(0, p.keys[0]) != nil {
			t.Error("a member with good shares complains")
		}
		if _, err := p.SecretKeys(append(p.honest(1), d), 1, p.signing[1]); err == nil {
			t.Error("a bad share went into a key")
		}
	}
}

func TestAFalseComplaintFails(t *testing.T) {
	p := newParty(t, 4, 1)
	d := p.honest(1)[0]
	for name, complaint := range map[string][]byte{
		"its true point":         d.reveal(1, p.keys[1], d.commonPoint(p.keys[1])),
		"a false point":          d.reveal(1, p.keys[1], timesGenerator(number(5))),
		"another member's point": d.reveal(1, p.keys[2], d.commonPoint(p.keys[2])),
	} {
		if d.Convicted(1, complaint) {
			t.Errorf("a member convicts an honest dealer with %s", name)
		}
	}
}

func TestADealerCannotCancelTheOthers(t *testing.T) {
	p := newParty(t, 4, 1)
	honest := p.honest(1)[0]
	for secret := range secrets {
		rogue, err := p.Check(3, p.tampered(3, func(d *Dealing) {
			constant := &d.commitments[secret][0]
			constant.Sub(constant, &honest.commitments[secret][0])
		}))
		if err != nil {
			continue
		}
		set := []*Dealing{honest, rogue}
		offsets := p.offsets(set)
		guess := new(group.Scalar).Add(&knownPolynomials()[secret][0], &offsets[secret])
		if timesGenerator(guess).Equal(&p.sumCommitments(set)[secret][0]) == 1 {
			t.Fatalf("secrecy of the key is violated at secret %d: the last dealer knows it", secret)
		}
		t.Fatal("a cancelling dealing is accepted")
	}
}

func TestAComplaintCannotBeTurnedOnAnHonestDealer(t *testing.T) {
	p := newParty(t, 4, 1)
	honest, shift := p.honest(1)[0], number(9)
	bait, err := p.Check(3, p.tampered(3, func(d *Dealing) { d.ephemeral.Add(&honest.ephemeral, timesGenerator(shift)) }))
	if err != nil {
		return
	}
	var common group.Point
	group.DecodePoint(&common, bait.Complaint(1, p.keys[1])[1:1+group.Size])
	if honest.opensWell(1, common.Sub(&common, new(group.Point).Mul(&p.recipients[1], shift))) {
		t.Fatal("secrecy of shares is violated at replica 1: its complaint opened its share of an honest dealing")
	}
	t.Fatal("a borrowed ephemeral key is accepted")
}

func TestTheLastDealerCannotMakeItsOwnKeyInvalid(t *testing.T) {
	p := newParty(t, 4, 1)
	honest := p.honest(1)[0]
	own, polynomials := honest.unmask(3, honest.commonPoint(p.keys[3])), knownPolynomials()
	for secret, line := range polynomials {
		at := line.shareOf(3)
		line[0].Sub(line[0].Sub(&line[0], &at), &own[secret])
	}
	aimed := p.checked(3, p.draft(3, polynomials, number(31)).seal(&polynomials[decryption][0], &polynomials[coin][0], number(31)))
	plainSum := new(group.Point).Add(honest.commitments[coin].keyOf(3), aimed.commitments[coin].keyOf(3))
	if encodePoint(plainSum) != [group.Size]byte{} {
		t.Fatal("the dealing misses its aim")
	}
	if _, err := keys.ParsePublic(1, p.PublicKeys([]*Dealing{honest, aimed}, p.public).Text()); err != nil {
		t.Fatalf("validity of the keys is violated at the sum: %v", err)
	}
}

func TestImpossibleSessionsAreRefused(t *testing.T) {
	good := newParty(t, 4, 1).receiving
	for name, c := range map[string]struct {
		f          int
		recipients [][group.Size]byte
	}{
		"f=0": {0, good}, "f=n": {4, good}, "257 members": {1, slices.Repeat(good[:1], 257)},
		"the identity as a key": {1, append(good[:3:3], [group.Size]byte{})},
	} {
		if _, err := NewSession(occasion, c.f, c.recipients); err == nil {
			t.Errorf("a session with %s is accepted", name)
		}
	}
}

func FuzzDealing(f *testing.F) {
	p := newParty(f, 4, 1)
	valid := [][]byte{p.Deal(3, p.keys[3]), p.tampered(3, func(d *Dealing) { d.masked[0][coin].One() })}
	for _, data := range valid {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := p.Check(3, data)
		if (err == nil) != slices.ContainsFunc(valid, func(v []byte) bool { return bytes.Equal(v, data) }) {
			t.Fatalf("misjudged: %v", err)
		}
	})
}

func FuzzComplaint(f *testing.F) {
	p := newParty(f, 4, 1)
	d := p.checked(3, p.tampered(3, func(d *Dealing) { d.masked[0][coin].One() }))
	valid := d.Complaint(0, p.keys[0])
	f.Add(0, valid)
	f.Add(1, d.reveal(1, p.keys[1], d.commonPoint(p.keys[1])))
	f.Fuzz(func(t *testing.T, member int, complaint []byte) {
		if d.Convicted(member, complaint) != (member == 0 && bytes.Equal(complaint, valid)) {
			t.Fatal("misjudged")
		}
	})
}

// BenchmarkDealings is one member's work for mib5 at its largest f. A founding
// is one deal, n checks and opens, and the keys from n dealings.
func BenchmarkDealings(b *testing.B) {
	for _, n := range []int{16, 64, 256} {
		b.Run(fmt.Sprint("n=", n), func(b *testing.B) {
			p := newParty(b, n, (n-1)/5)
			set := p.honest(n)
			for _, step := range []struct {
				name string
				run  func()
			}{
				{"deal", func() { p.Deal(0, p.keys[0]) }},
				{"check", func() { p.checked(0, set[0].Bytes) }},
				{"open", func() { set[0].Complaint(n-1, p.keys[n-1]) }},
				{"keys", func() { p.PublicKeys(set, p.public); p.secretKeys(set, n-1) }},
			} {
				b.Run(step.name, func(b *testing.B) {
					for b.Loop() {
						step.run()
					}
					b.ReportMetric(float64(p.Size()), "bytes/dealing")
				})
			}
		})
	}
}

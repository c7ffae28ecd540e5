package keys

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func deal(t testing.TB, n, f int, seed byte) (*Public, []*Secret) {
	public, secrets, err := Deal(n, f, rand.NewChaCha8([32]byte{seed}))
	if err != nil {
		t.Fatal(err)
	}
	return public, secrets
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestDealFollowsTheReader(t *testing.T) {
	a, secrets := deal(t, 6, 1, 0)
	b, again := deal(t, 6, 1, 0)
	other, _ := deal(t, 6, 1, 1)
	if a.ClusterID() != b.ClusterID() || !reflect.DeepEqual(secrets, again) || a.ClusterID() == other.ClusterID() {
		t.Error("keys must depend on the seed and nothing else")
	}
	if secrets[0].Coin == secrets[0].Decryption || secrets[0].Coin == secrets[1].Coin {
		t.Error("a key is used twice")
	}
	_, _, err := Deal(6, 1, strings.NewReader("short"))
	wantError(t, err, "randomness")
}

func TestDealRefusesImpossibleSizes(t *testing.T) {
	for _, size := range [][2]int{{0, 0}, {-1, 1}, {4, 0}, {4, -1}, {4, 4}, {257, 1}} {
		_, _, err := Deal(size[0], size[1], nil)
		wantError(t, err, "replicas")
	}
}

func TestClusterIDBindsEveryKey(t *testing.T) {
	p, _ := deal(t, 4, 1, 0)
	id := p.ClusterID()
	for i, b := range []*byte{&p.Encryption[0], &p.Signing[3][0], &p.Decryption[3][0], &p.Coin[3][0]} {
		*b++
		if p.ClusterID() == id {
			t.Errorf("key %d is not bound", i)
		}
		*b--
	}
	if p.F++; p.ClusterID() == id {
		t.Error("f is not bound")
	}
}

func TestOwns(t *testing.T) {
	p, secrets := deal(t, 4, 1, 0)
	_, foreign := deal(t, 4, 1, 1)
	for _, s := range secrets {
		if err := p.Owns(s); err != nil {
			t.Error(err)
		}
	}
	for want, change := range map[string]func(*Secret){
		"replica 4":        func(s *Secret) { s.Replica = 4 },
		"replica -1":       func(s *Secret) { s.Replica = -1 },
		"another cluster":  func(s *Secret) { s.Signing = nil },
		"signing key":      func(s *Secret) { s.Signing = foreign[0].Signing },
		"decryption share": func(s *Secret) { s.Decryption = foreign[0].Decryption },
		"coin share":       func(s *Secret) { s.Coin = foreign[0].Coin },
	} {
		s := *secrets[0]
		change(&s)
		wantError(t, p.Owns(&s), want)
	}
}

func TestSecretsAreRedacted(t *testing.T) {
	_, secrets := deal(t, 4, 1, 0)
	s := secrets[0]
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		if fmt.Sprintf(verb, s) != s.String() || fmt.Sprintf(verb, *s) != s.String() {
			t.Errorf("%s is not redacted", verb)
		}
	}
	var logged bytes.Buffer
	slog.New(slog.NewJSONHandler(&logged, nil)).Info("", "key", s)
	encoded, err := json.Marshal(s)
	if err != nil || string(encoded) != `"keys of replica 0 (redacted)"` || !bytes.Contains(logged.Bytes(), encoded) {
		t.Errorf("got %s and %s, %v", encoded, &logged, err)
	}
}

func TestPublicTextRoundTrip(t *testing.T) {
	for _, size := range [][2]int{{2, 1}, {6, 1}, {16, 5}, {46, 9}} {
		p, _ := deal(t, size[0], size[1], 0)
		if got, err := ParsePublic(p.F, p.Text()); err != nil || !reflect.DeepEqual(got, p) {
			t.Errorf("n=%d: keys changed (%v)", p.N, err)
		}
	}
}

func TestParsePublicNamesTheFault(t *testing.T) {
	p, _ := deal(t, 7, 2, 0)
	zero := strings.Repeat("0", 64)
	for want, change := range map[string]func(*PublicText){
		"encryption key has 0 characters":     func(x *PublicText) { x.Encryption = "" },
		"encryption key is not a valid":       func(x *PublicText) { x.Encryption = zero },
		"coin key of replica 3 is not":        func(x *PublicText) { x.Replicas[3].Coin = strings.Repeat("f", 64) },
		"decryption key of replica 2 has a":   func(x *PublicText) { x.Replicas[2].Decryption = strings.Repeat("z", 64) },
		"signing key of replica 1 is not":     func(x *PublicText) { x.Replicas[1].Signing = zero },
		"replica 4 repeats that of replica 0": func(x *PublicText) { x.Replicas[4].Signing = x.Replicas[0].Signing },
		"order of the replicas":               func(x *PublicText) { x.Replicas[5], x.Replicas[6] = x.Replicas[6], x.Replicas[5] },
		"not dealt together":                  func(x *PublicText) { x.Encryption = x.Replicas[0].Coin },
		"a key or":                            func(x *PublicText) { x.Replicas[6].Coin = x.Encryption },
		"n=0":                                 func(x *PublicText) { x.Replicas = nil },
	} {
		text := p.Text()
		change(&text)
		_, err := ParsePublic(2, text)
		wantError(t, err, want)
	}
	for _, f := range []int{1, 3} {
		_, err := ParsePublic(f, p.Text())
		wantError(t, err, fmt.Sprint("f=", f))
	}
}

func TestParsePublicRefusesAWorthlessCoin(t *testing.T) {
	for _, f := range []int{1, 2, 3} {
		p, _ := deal(t, 7, f, 0)
		encryption, _ := parsePoint(p.Text().Encryption)
		reused, ofZero := *p, *p
		reused.Coin, ofZero.Coin = p.Decryption, nil
		for _, r := range p.Text().Replicas {
			key, _ := parsePoint(r.Decryption)
			ofZero.Coin = append(ofZero.Coin, encode(subtract(key, encryption)))
		}
		_, err := ParsePublic(f, ofZero.Text())
		wantError(t, err, "predict the coin")
		_, err = ParsePublic(f, reused.Text())
		wantError(t, err, "share one secret")
	}
}

func TestParsePublicRefusesWeakSigningKeys(t *testing.T) {
	p, _ := deal(t, 4, 1, 0)
	for name, key := range map[string]string{
		"the identity":     "01" + strings.Repeat("00", 31),
		"order 2":          "ec" + strings.Repeat("ff", 30) + "7f",
		"y = 3 plus p":     "f0" + strings.Repeat("ff", 30) + "7f",
		"not on the curve": "02" + strings.Repeat("00", 31),
	} {
		text := p.Text()
		text.Replicas[0].Signing = key
		if _, err := ParsePublic(1, text); err == nil {
			t.Errorf("accepted a key: %s", name)
		}
	}
}

func FuzzParsePublic(f *testing.F) {
	p, _ := deal(f, 4, 1, 0)
	text := p.Text()
	f.Add(1, text.Encryption, text.Replicas[0].Signing, text.Replicas[0].Decryption, text.Replicas[0].Coin)
	f.Fuzz(func(t *testing.T, faults int, encryption, signing, decryption, coin string) {
		text := p.Text()
		text.Encryption, text.Replicas[0] = encryption, ReplicaText{signing, decryption, coin}
		got, err := ParsePublic(faults, text)
		if err != nil {
			return
		}
		got.Signing[0] = p.Signing[0] // the only key that the others do not determine
		if !reflect.DeepEqual(got, p) {
			t.Error("accepted keys that were not dealt together")
		}
	})
}

package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
)

// sampleReceipt is the JSON that a replica serves for "d", at index 3.
func sampleReceipt() (*mockLog, []byte) {
	l := newMockLog(ours)
	l.add("a")
	l.add("b", "c", "d", "e", "f")
	return l, must(json.Marshal(l.receipt(3)))
}

func TestReceiptsHaveTheJSONOfTheAPI(t *testing.T) {
	l, served := sampleReceipt()
	c, ctx := l.connect(t, Options{})
	built := must(c.SubmitBatch(ctx, asBytes([]string{"d", "e", "f"})))[0]
	for _, r := range []Receipt{built, must(c.Receipt(ctx, 3)), must(ParseReceipt(append([]byte("\ufeff"), served...)))} {
		if got := must(json.Marshal(r)); !bytes.Equal(got, served) {
			t.Errorf("got %s\nwant %s", got, served)
		}
	}
}

func TestEveryFieldOfAReceiptIsChecked(t *testing.T) {
	l, served := sampleReceipt()
	cluster := &Cluster{l.config}
	for name, change := range map[string]func(*Receipt){
		"version":         func(r *Receipt) { r.Version++ },
		"cluster":         func(r *Receipt) { r.Cluster[0]++ },
		"id":              func(r *Receipt) { r.ID[0]++ },
		"index":           func(r *Receipt) { r.Index++ },
		"index far away":  func(r *Receipt) { r.Index += 1 << 32 },
		"height":          func(r *Receipt) { r.Height++ },
		"both heights":    func(r *Receipt) { r.Height++; r.Header.Height++ },
		"both indexes":    func(r *Receipt) { r.Index++; r.Header.FirstIndex++ },
		"count":           func(r *Receipt) { r.Header.Count++ },
		"accepted":        func(r *Receipt) { r.Header.Accepted[0] = 0 },
		"accepted twice":  func(r *Receipt) { r.Header.Accepted = []int{1, 5, 5} },
		"accepted beyond": func(r *Receipt) { r.Header.Accepted = []int{1, 5, 999} },
		"parent":          func(r *Receipt) { r.Header.Parent[0]++ },
		"root":            func(r *Receipt) { r.Header.TxRoot[0]++ },
		"hash":            func(r *Receipt) { r.Header.Hash[0]++ },
		"signature":       func(r *Receipt) { r.Certificate[0].Signature[0]++ },
		"short signature": func(r *Receipt) { r.Certificate[0].Signature = nil },
		"signer":          func(r *Receipt) { r.Certificate[0].Replica = -1 },
		"one signer":      func(r *Receipt) { r.Certificate = r.Certificate[1:] },
		"repeated signer": func(r *Receipt) { r.Certificate[0] = r.Certificate[1] },
		"proof":           func(r *Receipt) { r.Proof[0]++ },
		"no proof":        func(r *Receipt) { r.Proof = nil },
	} {
		r := must(ParseReceipt(served))
		if err := r.VerifyTx(cluster, []byte("d")); err != nil {
			t.Fatal(err)
		}
		change(&r)
		if err := r.Verify(cluster); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
	r := must(ParseReceipt(served))
	if err := r.VerifyTx(cluster, []byte("e")); !errors.Is(err, ErrInvalid) {
		t.Errorf("another transaction: %v", err)
	}
	other := &Cluster{newMockLog(theirs).config}
	r.Cluster = other.ID()
	if err := r.Verify(other); !errors.Is(err, ErrInvalid) {
		t.Errorf("other keys: %v", err)
	}
}

func TestAReceiptHasOneReading(t *testing.T) {
	_, served := sampleReceipt()
	text := string(served)
	edit := func(old, new string) string { return strings.Replace(text, old, new, 1) }
	for input, cause := range map[string]string{
		edit(`{`, `{"index":7,`):                   "appears twice",
		edit(`{`, `{"\u0069ndex":7,`):              "appears twice",
		edit(`"count"`, `"count":9,"count"`):       "appears twice",
		edit(`"replica"`, `"replica":0,"replica"`): "appears twice",
		edit(`{`, `{"note":{"a":1,"a":2},`):        "appears twice",
		edit(`"index":3`, `"index":7,"Index":3`):   "resembles",
		edit(`"index"`, `"INDEX"`):                 "resembles",
		edit(`"cluster"`, `"clu\u017fter"`):        "resembles",
		edit(`"count"`, `"firstIndex":7,"count"`):  "resembles",
		edit(`{`, `{"index\u0000x":7,`):            "resembles",
		edit(`"index":3,`, ``):                     `"index" is missing`,
		edit(`"index":3`, `"index":null`):          "is null",
		edit(`"index":3`, `"index":3.0`):           "cannot be this number",
		edit(`"index":3`, `"index":"3"`):           "cannot be this string",
		edit(`{`, `{"a":`+strings.Repeat("[", 99)): "nested",
		text + `{"index":7}`:                       "more text follows",
		text[:len(text)-1]:                         "cut short",
		"valid: index 3  height 2":                 "not a JSON object",
		"{index: 3}":                               "stops being JSON",
		" \n":                                      "empty",
	} {
		if _, err := ParseReceipt([]byte(input)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v for %.80s", cause, err, input)
		}
	}
	if _, err := ParseReceipt([]byte(edit(`{`, `{"note":["mine",null],`))); err != nil {
		t.Errorf("with a key of the user's: %v", err)
	}
}

func TestANewerReceiptIsRefusedByName(t *testing.T) {
	if _, err := ParseReceipt([]byte(`{"version":3,"proof":[]}`)); err == nil || !strings.Contains(err.Error(), "version 3 is newer") {
		t.Fatal(err)
	}
}

func FuzzParseReceipt(f *testing.F) {
	l, served := sampleReceipt()
	f.Add(served)
	f.Add([]byte(`{"version":1,"header":{"accepted":[-1]},"certificate":[{}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := ParseReceipt(data)
		if err != nil || r.Verify(&Cluster{l.config}) != nil {
			return
		}
		if r.Index >= l.length || Hash(l.receipt(r.Index).ID) != r.ID {
			t.Fatalf("a false receipt verifies: %s", data)
		}
	})
}

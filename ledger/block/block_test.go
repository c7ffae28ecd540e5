package block

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestBatchRoundTrip(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	for _, count := range []int{0, 1, 255, 256, 257, 700} {
		var batch []byte
		want := []ID{{7}}
		for range count {
			tx := make([]byte, 1+random.IntN(1500))
			_, _ = source.Read(tx)
			batch, want = AppendTx(batch, tx), append(want, TxID(tx))
		}
		if got, err := CountTxs(batch, count); got != count || err != nil {
			t.Fatalf("counted %d of %d: %v", got, count, err)
		}
		if !slices.Equal(AppendIDs([]ID{{7}}, batch), want) {
			t.Fatalf("the IDs of %d transactions differ from TxID", count)
		}
	}
}

func TestTxIDIsPlainBLAKE3(t *testing.T) {
	id := TxID([]byte("abc"))
	if got := hex.EncodeToString(id[:]); got != "6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85" {
		t.Fatal(got)
	}
}

func TestCountTxsRefuses(t *testing.T) {
	one := func() []byte { return AppendTx(nil, []byte("x")) }
	for _, c := range []struct {
		batch []byte
		want  error
	}{
		{AppendTx(one(), make([]byte, MaxTxSize)), nil},
		{AppendTx(one(), make([]byte, MaxTxSize+1)), ErrTxTooLarge},
		{append(one(), 255, 255, 255, 255), ErrTxTooLarge},
		{AppendTx(one(), nil), ErrEmptyTx},
		{append(one(), 0, 0, 0), ErrTruncated},
		{append(one(), 0, 0, 0, 2, 'x'), ErrTruncated},
		{bytes.Repeat(one(), 3), ErrTooManyTxs},
	} {
		if _, err := CountTxs(c.batch, 2); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
}

func sampleHeader() Header {
	return Header{Height: 3, FirstIndex: 9, Count: 2, Accepted: ReplicaSet{0x1f}, Parent: Hash{1}, TxRoot: Hash{2}}
}

func TestHashBindsEveryByte(t *testing.T) {
	h := sampleHeader()
	if got, err := ParseHeader(h.Append(nil)); got != h || err != nil {
		t.Fatalf("got %v, %v", got, err)
	}
	if h.Hash() == TxID(h.Append(nil)) {
		t.Error("a transaction can have a header's hash")
	}
	for i := range HeaderSize {
		data := h.Append(nil)
		data[i] += 1
		other, err := ParseHeader(data)
		if i == 0 && (err == nil || !strings.Contains(err.Error(), "format 2")) {
			t.Errorf("a newer format gives %v", err)
		}
		if i > 0 && (err != nil || other.Hash() == h.Hash()) {
			t.Errorf("byte %d is not bound: %v", i, err)
		}
	}
}

func TestReplicaSet(t *testing.T) {
	var s ReplicaSet
	for _, i := range []int{0, 9, 9, 64, 255} {
		s.Add(i)
	}
	s.Remove(64)
	if s.Count() != 3 || !s.Has(255) || !s.Has(9) || s.Has(64) || s.Has(-1) || s.Has(256) || s[1] != 2 {
		t.Fatalf("%x", s)
	}
}

func TestCertificateVerify(t *testing.T) {
	const n, f = 6, 1
	cluster, h, other := Hash{5}, sampleHeader(), Genesis(Hash{5})
	key := func(i int) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, 32)) }
	var keys []ed25519.PublicKey
	for i := range n + 1 {
		keys = append(keys, key(i).Public().(ed25519.PublicKey))
	}
	sign := func(i int, cluster Hash, h Header) Signature {
		return Signature{i, [64]byte(ed25519.Sign(key(i), SigningMessage(cluster, h.Height, h.Hash())))}
	}
	first, second := sign(0, cluster, h), sign(5, cluster, h)
	if err := (Certificate{second, first}).Verify(cluster, &h, n, f, Ed25519(keys)); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]Certificate{
		"none":          nil,
		"too few":       {first},
		"repeated":      {first, first},
		"stranger":      {first, sign(n, cluster, h)},
		"negative":      {first, {Replica: -1}},
		"other signer":  {first, {4, second.Bytes}},
		"other cluster": {first, sign(5, Hash{6}, h)},
		"other header":  {first, sign(5, cluster, other)},
		"a bad extra":   {first, second, {Replica: 2}},
	} {
		if err := c.Verify(cluster, &h, n, f, Ed25519(keys)); !errors.Is(err, ErrBadCertificate) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzBatch(f *testing.F) {
	f.Add(AppendTx(AppendTx(nil, []byte("a")), []byte("bc")))
	f.Fuzz(func(t *testing.T, batch []byte) {
		count, err := CountTxs(batch, 1000)
		if err != nil {
			return
		}
		var again, tx []byte
		ids, rest := AppendIDs(nil, batch), batch
		for i := range count {
			tx, rest = NextTx(rest)
			if again = AppendTx(again, tx); ids[i] != TxID(tx) {
				t.Fatal("wrong ID")
			}
		}
		if !bytes.Equal(again, batch) {
			t.Fatal("the batch does not encode back")
		}
	})
}

func FuzzParseHeader(f *testing.F) {
	h := sampleHeader()
	f.Add(h.Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, err := ParseHeader(data); err == nil && (!bytes.Equal(h.Append(nil), data) || h.End() < h.FirstIndex) {
			t.Fatal("the header does not encode back")
		}
	})
}

func FuzzParseCertificate(f *testing.F) {
	f.Add(append(Certificate{{255, [64]byte{1}}, {Replica: 2}}.Append(nil), "rest"...))
	f.Add([]byte{0, 0})
	f.Add([]byte{0, 1, 3})
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, rest, err := ParseCertificate(data); err == nil && !bytes.Equal(append(c.Append(nil), rest...), data) {
			t.Fatal("the certificate does not encode back")
		}
	})
}

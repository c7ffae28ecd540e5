package types

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/mibft/mib/ledger/block"
)

func randomBlock(seed byte) (block.Header, block.Certificate) {
	source := rand.NewChaCha8([32]byte{seed})
	h := block.Header{Height: source.Uint64(), FirstIndex: source.Uint64(), Count: uint32(source.Uint64())}
	c := block.Certificate{{Replica: int(seed)}}
	for _, field := range [][]byte{h.Accepted[:], h.Parent[:], h.TxRoot[:], c[0].Bytes[:]} {
		_, _ = source.Read(field)
	}
	return h, c
}

func encodeBlock(t testing.TB, h block.Header, c block.Certificate) []byte {
	text, err := json.Marshal(Block{Header: FromHeader(&h), Certificate: FromCertificate(c)})
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func decodeBlock(text []byte) (h block.Header, c block.Certificate, err error) {
	var b Block
	if err = json.Unmarshal(text, &b); err != nil {
		return h, nil, err
	}
	if h, err = b.Header.Parse(); err != nil {
		return h, nil, err
	}
	c, err = ParseCertificate(b.Certificate)
	return h, c, err
}

func wantRoundTrip(t *testing.T, h block.Header, c block.Certificate) {
	t.Helper()
	gotH, gotC, err := decodeBlock(encodeBlock(t, h, c))
	if err != nil || gotH != h || !reflect.DeepEqual(gotC, c) {
		t.Fatalf("block %d came back changed: %v", h.Height, err)
	}
}

func TestBlocksSurviveJSON(t *testing.T) {
	for seed := range 256 {
		h, c := randomBlock(byte(seed))
		wantRoundTrip(t, h, c)
	}
}

func TestDamagedBlocksAreRefused(t *testing.T) {
	h, c := randomBlock(1)
	text := string(encodeBlock(t, h, c))
	for _, damage := range [][2]string{
		{`"accepted":[`, `256,`}, {`"accepted":[`, `-1,`}, {`"parent":"`, `00`}, {`"first_index":`, `0,"x":`},
		{`"signature":"`, `00`}, {`"signature":"`, `z`}, {`"replica":`, `-`},
	} {
		if _, _, err := decodeBlock([]byte(strings.Replace(text, damage[0], damage[0]+damage[1], 1))); err == nil {
			t.Errorf("accepted %s%s", damage[0], damage[1])
		}
	}
}

func FuzzBlock(f *testing.F) {
	h, c := randomBlock(1)
	f.Add(encodeBlock(f, h, c))
	f.Fuzz(func(t *testing.T, text []byte) {
		if h, c, err := decodeBlock(text); err == nil {
			wantRoundTrip(t, h, c)
		}
	})
}

func FuzzPositions(f *testing.F) {
	f.Add(AppendPosition(AppendPosition(nil, 1, 2), 3, 4), uint16(2))
	f.Fuzz(func(t *testing.T, answer []byte, count uint16) {
		if CheckPositions(answer, int(count)) != nil {
			return
		}
		var again []byte
		for i := range int(count) {
			index, height := PositionAt(answer, i)
			again = AppendPosition(again, index, height)
		}
		if string(again) != string(answer) {
			t.Errorf("%x came back as %x", answer, again)
		}
	})
}

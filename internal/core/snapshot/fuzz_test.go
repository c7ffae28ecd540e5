package snapshot

import (
	"bytes"
	"testing"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/ledger/block"
)

func FuzzOffer(f *testing.F) {
	certified := Signed{Manifest{Position: 1, Height: 1, Size: 9, ChunkSize: 4}, 0, block.Certificate{{Replica: 0}, {Replica: 3}}}
	own := Signed{Manifest{Position: 2, Height: 1, ChunkSize: ChunkSize}, 1, block.Certificate{{Replica: 2}}}
	f.Add(own.Append(certified.Append(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		offer, err := parseOffer(data, 2, 1)
		if err != nil {
			return
		}
		var again []byte
		for _, s := range offer {
			if again = s.Append(again); s.Chunks() < 0 || s.Chunks() > MaxChunks || len(s.Signatures) == 0 {
				t.Errorf("accepted %+v", s)
			}
		}
		if !bytes.Equal(again, data) {
			t.Errorf("%x has another encoding", data)
		}
	})
}

func FuzzChunk(f *testing.F) {
	chunks := [][]byte{[]byte("abcd"), []byte("efgh"), []byte("i")}
	tree := merkle.Build([]merkle.Hash{merkle.Leaf(chunks[0]), merkle.Leaf(chunks[1]), merkle.Leaf(chunks[2])})
	manifest := Manifest{Size: 9, ChunkSize: 4, Root: tree.Root()}
	reply := func(chunk int) []byte { return append(tree.AppendProof(nil, chunk), chunks[chunk]...) }
	for asked := range uint8(len(chunks)) {
		for chunk := range chunks {
			f.Add(asked, reply(chunk))
		}
	}
	f.Fuzz(func(t *testing.T, asked uint8, data []byte) {
		chunk := int(asked) % len(chunks)
		if _, _, proven := checkChunk(manifest, chunk, data); proven != bytes.Equal(data, reply(chunk)) {
			t.Errorf("%x as chunk %d: %v", data, chunk, proven)
		}
	})
}

package rbc

import (
	"bytes"
	"encoding/binary"
	"testing"
)

// damage applies pairs of bytes: a shard, and what befalls it.
func damage(shards [][]byte, pairs []byte) {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		shard := &shards[int(pairs[0])%len(shards)]
		switch how := int(pairs[1]); {
		case how == 0 || len(*shard) == 0:
			*shard = append(*shard, 0)
		case how == 1:
			*shard = (*shard)[1:]
		default:
			(*shard)[how%len(*shard)] ^= byte(how)
		}
	}
}

// meaning is the value that all the shards together stand for, or nil.
func meaning(code *Code, shards [][]byte) []byte {
	if consistent, _ := code.encoder.Verify(shards); !consistent {
		return nil
	}
	data := bytes.Join(shards[:code.q.Decode()], nil)
	if len(data) < lengthSize || int64(binary.BigEndian.Uint32(data)) > int64(len(data)-lengthSize) {
		return nil
	}
	return data[lengthSize:][:binary.BigEndian.Uint32(data)]
}

// The fuzzer is a proposer who puts a valid tree over any shards at all.
// Whichever of them a replica gets, it must come to the same verdict.
func FuzzShards(f *testing.F) {
	codes := []*Code{newTestCode(f, "beat", 4), newTestCode(f, "mib5", 6), newTestCode(f, "mib7b", 8)}
	for which := range uint8(len(codes)) {
		f.Add(which, []byte("\x00\x00\x00\x05hello"), []byte{})
		f.Add(which, []byte("\x00\x00\x00\x05hello"), []byte{255, 2})
		f.Add(which, []byte("\xff\xff\xff\xff"), []byte{})
		f.Add(which, []byte{0}, []byte{0, 1})
	}
	f.Fuzz(func(t *testing.T, which uint8, coded, damages []byte) {
		code := codes[int(which)%len(codes)]
		d := disperse(t, code, nil, func(shards [][]byte) {
			size := len(coded)/code.q.Decode() + 1
			for i := range shards {
				shards[i] = make([]byte, size)
				copy(shards[i], coded[min(i*size, len(coded)):])
			}
			if err := code.encoder.Encode(shards); err != nil {
				t.Fatal(err)
			}
			damage(shards, damages)
		})
		want := meaning(code, d.shards)
		for _, set := range sufficientSets(code) {
			if got := decodeFrom(code, d, set); (got == nil) != (want == nil) || !bytes.Equal(got, want) {
				t.Fatalf("shards %b of %x give %#v, want %#v", set, d.shards, got, want)
			}
		}
	})
}

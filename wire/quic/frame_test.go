package quic

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"

	"github.com/mibft/mib/wire"
)

func readFrames(stream io.Reader, maxFrame int) (frames [][]byte, err error) {
	r := newFrameReader(stream, maxFrame, false)
	for {
		size, err := r.readSize()
		if err != nil {
			return frames, err
		}
		frame, err := r.readBody(size)
		if err != nil {
			return frames, err
		}
		frames = append(frames, bytes.Clone(frame.B))
		frame.Release()
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(appendFrame(appendFrame(nil, []byte("he"), []byte("llo")), nil, nil), uint16(5))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 1}, uint16(100))
	f.Add(beat[:], uint16(100))
	f.Add([]byte{0, 0, 0, 9, 1}, uint16(9))
	f.Fuzz(func(t *testing.T, data []byte, maxFrame uint16) {
		frames, err := readFrames(iotest.HalfReader(bytes.NewReader(data)), int(maxFrame))
		var again []byte
		for _, frame := range frames {
			if len(frame) > int(maxFrame) {
				t.Fatalf("a frame of %d bytes passed", len(frame))
			}
			again = appendFrame(again, nil, frame)
		}
		rest, isPrefix := bytes.CutPrefix(data, again)
		if !isPrefix {
			t.Fatal("the frames do not encode to the input")
		}
		if len(rest) < prefixSize {
			return
		}
		size := int64(binary.BigEndian.Uint32(rest))
		if tooLarge := size > int64(maxFrame); tooLarge != errors.Is(err, errFrameTooLarge) || !tooLarge && size <= int64(len(rest)-prefixSize) {
			t.Fatalf("stopped with %v at a frame of %d bytes, with %d left", err, size, len(rest))
		}
	})
}

// The outbox against a model: what it accepts comes out whole and in order, it
// keeps its limit, and a refusal is answered by Writable once it has drained.
func TestOutboxProperties(t *testing.T) {
	const limit = 4 * chunkSize
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		out := newOutbox(limit)
		var want, got []byte
		for range 20 {
			refused := false
			for range random.IntN(12) {
				body := bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(1<<random.IntN(18)))
				queued := len(want) - len(got)
				fits := queued == 0 || queued+prefixSize+1+len(body) <= limit
				if out.push([]byte{7}, body) != fits {
					t.Fatalf("seed %d: %d bytes onto %d: accepted is not %v", seed, len(body), queued, fits)
				}
				if refused = refused || !fits; fits {
					want = appendFrame(want, []byte{7}, body)
				}
			}
			if writable := drain(out, &got); writable != refused || !bytes.Equal(got, want) || out.size() != 0 {
				t.Fatalf("seed %d: refused %v, writable %v, %d of %d bytes", seed, refused, writable, len(got), len(want))
			}
		}
	}
}

func drain(out *outbox, into *[]byte) (writable bool) {
	for _, chunk := range out.take([]*wire.Buffer{}) {
		*into = append(*into, chunk.B...)
		writable = out.written(len(chunk.B)) || writable
		chunk.Release()
	}
	return writable
}

func TestSmallFramesShareAWrite(t *testing.T) {
	out := newOutbox(1 << 20)
	for range 100 {
		out.push(nil, make([]byte, 100))
	}
	if writes := len(out.take(nil)); writes != 1 {
		t.Errorf("%d writes", writes)
	}
}

package quic

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

// join reads streams in pieces until nothing more can happen. It returns the
// lane's bytes, and the errors of the reader and of the streams.
func join(first uint32, streams ...[]byte) (lane []byte, err error) {
	ended := make(chan struct{})
	j := newJoiner(ended)
	j.next = first
	errs := make([]error, len(streams)+1)
	var all sync.WaitGroup
	for i, stream := range streams {
		all.Go(func() { errs[i] = j.collect(iotest.HalfReader(bytes.NewReader(stream))) })
	}
	all.Go(func() { lane, errs[len(streams)] = io.ReadAll(j) })
	time.Sleep(time.Hour) // of the bubble's clock
	close(ended)
	all.Wait()
	return lane, errors.Join(errs...)
}

// lazyStream takes a random time for each write.
type lazyStream struct {
	bytes.Buffer
	random *rand.Rand
}

func (s *lazyStream) Write(p []byte) (int, error) {
	time.Sleep(time.Duration(s.random.IntN(1000)))
	return s.Buffer.Write(p)
}

func TestPiecesJoinAsTheyWereCut(t *testing.T) {
	for seed := range uint64(1 + maxStripes) {
		synctest.Test(t, func(t *testing.T) {
			const first = math.MaxUint32 - 20
			ended := make(chan struct{})
			c := newCutter(ended)
			c.next = first
			streams := make([][]byte, 1+seed)
			var carriers sync.WaitGroup
			for i := range streams {
				carriers.Go(func() {
					stream := lazyStream{random: rand.New(rand.NewPCG(seed, uint64(i)))}
					_ = c.carry(&stream, func() bool { return true }) // until ended
					streams[i] = stream.Bytes()
				})
			}
			random := rand.NewChaCha8([32]byte{byte(seed)})
			var want []byte
			for i := range 60 {
				data := make([]byte, random.Uint64()%(1<<(i%18)))
				_, _ = random.Read(data)
				if n, err := c.Write(data); n != len(data) || err != nil {
					t.Fatalf("wrote %d of %d bytes: %v", n, len(data), err)
				}
				want = append(want, data...)
			}
			close(ended)
			carriers.Wait()
			if got, err := join(first, streams...); !bytes.Equal(got, want) || errors.Is(err, errBadPiece) {
				t.Errorf("seed %d: %d bytes became %d others: %v", seed, len(want), len(got), err)
			}
		})
	}
}

func TestBadPieces(t *testing.T) {
	a := appendPiece(nil, 0, []byte("a"))
	for name, streams := range map[string][][]byte{
		"empty":              {a, appendPiece(nil, 1, nil)},
		"too large":          {a, appendPiece(nil, 1, make([]byte, maxPiece+1))},
		"twice on a stream":  {bytes.Repeat(a, 2)},
		"on several streams": {a, a},
	} {
		synctest.Test(t, func(t *testing.T) {
			if lane, err := join(0, streams...); string(lane) != "a" || !errors.Is(err, errBadPiece) {
				t.Errorf("%s: read %q, and then %v", name, lane, err)
			}
		})
	}
}

func TestShortPiecesAreReadSlowly(t *testing.T) {
	for size, least := range map[int]time.Duration{shortPiece - 1: time.Second, shortPiece: 0} {
		synctest.Test(t, func(t *testing.T) {
			const count = shortPieceBurst + shortPiecesPerSecond
			var stream []byte
			for number := range uint32(count) {
				stream = appendPiece(stream, number, make([]byte, size))
			}
			j, began := newJoiner(nil), time.Now()
			go func() { _ = j.collect(bytes.NewReader(stream)) }() // until its end
			_, err := io.CopyN(io.Discard, j, int64(count*size))
			if took := time.Since(began).Round(100 * time.Millisecond); err != nil || took != least {
				t.Errorf("pieces of %d bytes took %v, want %v: %v", size, took, least, err)
			}
		})
	}
}

func TestUnusableStreamTakesNoPiece(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCutter(nil)
		var first, second bytes.Buffer
		go func() { _, _ = c.Write(make([]byte, 2*maxPiece)) }()
		for _, stream := range []*bytes.Buffer{&first, &second} {
			if err := c.carry(stream, func() bool { return stream.Len() == 0 }); err != nil || stream.Len() != pieceHeadSize+maxPiece {
				t.Errorf("it took %d bytes: %v", stream.Len(), err)
			}
		}
	})
}

// Whatever two streams hold, the lane is the bodies of pieces 0, 1, 2 and so on,
// each taken from the front of a stream.
func FuzzPieces(f *testing.F) {
	f.Add(appendPiece(appendPiece(nil, 0, []byte("a")), 2, []byte("c")), appendPiece(nil, 1, []byte("b")))
	f.Add(appendPiece(nil, 0, []byte("a")), appendPiece(nil, 0, []byte("b")))
	f.Add([]byte{0, 0, 0, 0, 0xff, 0xff, 1}, []byte{0, 0, 0, 0, 0, 2, 1})
	f.Fuzz(func(t *testing.T, a, b []byte) {
		synctest.Test(t, func(t *testing.T) {
			if lane, _ := join(0, a, b); !joins(lane, 0, a, b) {
				t.Errorf("%x is not in the streams", lane)
			}
		})
	})
}

func joins(lane []byte, number uint32, a, b []byte) bool {
	startsIn := func(stream, other []byte) bool {
		if len(stream) < pieceHeadSize || binary.BigEndian.Uint32(stream) != number {
			return false
		}
		size, stream := int(binary.BigEndian.Uint16(stream[4:])), stream[pieceHeadSize:]
		body := stream[:min(size, len(stream))]
		rest, ok := bytes.CutPrefix(lane, body)
		return ok && size > 0 && size <= maxPiece && (len(rest) == 0 || len(body) == size && joins(rest, number+1, stream[size:], other))
	}
	return len(lane) == 0 || startsIn(a, b) || startsIn(b, a)
}

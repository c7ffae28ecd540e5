package quic

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mibft/mib/wire"
)

// A lane that has stripes is cut into numbered pieces, each of which travels on
// whichever stream is free. A piece that is early stays in QUIC's receive window,
// so putting the lane together again takes no buffer.
const (
	pieceHeadSize = 6
	// About a dozen packets: a slow stream holds up the lane for a part of a round trip.
	maxPiece = 16<<10 - pieceHeadSize

	// A piece costs two switches between goroutines, and is not charged to the
	// peer's allowance as a message is. So short ones are read only at this rate.
	shortPiece           = 1 << 10
	shortPiecesPerSecond = 4000
	shortPieceBurst      = 256
)

var (
	errBadPiece = errors.New("bad piece")
	errOver     = errors.New("the session is over")
)

func appendPiece(dst []byte, number uint32, body []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, number)
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(body))), body...)
}

// cutter is the sending end of a lane in pieces.
type cutter struct {
	pieces chan *wire.Buffer // unbuffered, so that only a free stream takes one
	ended  <-chan struct{}
	next   uint32
}

func newCutter(ended <-chan struct{}) *cutter {
	return &cutter{pieces: make(chan *wire.Buffer), ended: ended}
}

// Write returns when each piece of p has found a stream.
func (c *cutter) Write(p []byte) (n int, err error) {
	for body := range slices.Chunk(p, maxPiece) {
		piece := wire.GetBuffer(pieceHeadSize + len(body))
		piece.B = appendPiece(piece.B[:0], c.next, body)
		select {
		case c.pieces <- piece:
			c.next++
			n += len(body)
		case <-c.ended:
			piece.Release()
			return n, errOver
		}
	}
	return n, nil
}

// carry writes pieces to one stream for as long as it is usable.
func (c *cutter) carry(stream io.Writer, usable func() bool) error {
	for usable() {
		select {
		case piece := <-c.pieces:
			_, err := stream.Write(piece.B)
			piece.Release()
			if err != nil {
				return err
			}
		case <-c.ended:
			return errOver
		}
	}
	return nil
}

// piece is one whose head has been read, and whose body is next in its stream.
type piece struct {
	number uint32
	left   int
	stream io.Reader
	done   chan struct{}
}

// joiner is the receiving end of a lane in pieces.
type joiner struct {
	offers chan *piece
	ended  <-chan struct{}
	short  *rate.Limiter

	// Owned by the reader.
	next    uint32
	current *piece
	early   []*piece // at most one for each stream
}

func newJoiner(ended <-chan struct{}) *joiner {
	return &joiner{offers: make(chan *piece, 1+maxStripes), ended: ended, short: rate.NewLimiter(shortPiecesPerSecond, shortPieceBurst)}
}

// collect offers the pieces of one stream to the reader, one at a time.
func (j *joiner) collect(stream io.Reader) error {
	var head [pieceHeadSize]byte
	p := &piece{stream: stream, done: make(chan struct{}, 1)}
	for {
		if _, err := io.ReadFull(stream, head[:]); err != nil {
			return err
		}
		p.number, p.left = binary.BigEndian.Uint32(head[:]), int(binary.BigEndian.Uint16(head[4:]))
		if p.left == 0 || p.left > maxPiece {
			return fmt.Errorf("%w: %d bytes, and it must have from 1 to %d", errBadPiece, p.left, maxPiece)
		}
		if p.left < shortPiece {
			time.Sleep(j.short.Reserve().Delay()) // a few milliseconds at most
		}
		j.offers <- p // it has room for every stream
		select {
		case <-p.done:
		case <-j.ended:
			return errOver
		}
	}
}

// Read returns the lane's bytes in their order.
func (j *joiner) Read(b []byte) (n int, err error) {
	if j.current == nil {
		if j.current, err = j.awaitNext(); err != nil {
			return 0, err
		}
	}
	p := j.current
	n, err = p.stream.Read(b[:min(len(b), p.left)])
	if p.left -= n; p.left == 0 {
		j.current = nil
		j.next++
		signal(p.done)
	}
	return n, err
}

// awaitNext leaves a piece that never comes to the watchdog.
func (j *joiner) awaitNext() (*piece, error) {
	for {
		for i, p := range j.early {
			switch ahead := int32(p.number - j.next); { // numbers wrap around
			case ahead == 0:
				j.early = slices.Delete(j.early, i, i+1)
				return p, nil
			case ahead < 0:
				return nil, fmt.Errorf("%w: number %d, where %d is due", errBadPiece, p.number, j.next)
			}
		}
		select {
		case p := <-j.offers:
			j.early = append(j.early, p)
		case <-j.ended:
			return nil, errOver
		}
	}
}

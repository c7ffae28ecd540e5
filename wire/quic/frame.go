package quic

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/mibft/mib/wire"
)

const (
	prefixSize = 4
	// Large enough for many small frames a read, and small enough that nearly
	// all of a large frame bypasses it.
	readBufferSize = 4 << 10
)

// Marks stand where a length would, and are above every limit. They have no body.
var (
	beat       = [prefixSize]byte{0x80}
	goodbye    = [prefixSize]byte{0x80, 0, 0, 1}
	wantStripe = [prefixSize]byte{0x80, 0, 0, 2} // on the lane of votes
	inPieces   = [prefixSize]byte{0x80, 0, 0, 3} // on the striped lane, whose rest is in pieces
)

const firstVersionWithMarks = 2

// What readSize returns for a mark.
const (
	beatSize = -1 - iota
	wantStripeSize
	inPiecesSize
)

var (
	errFrameTooLarge = errors.New("frame too large")
	errBadMark       = errors.New("bad mark")
	errGoodbye       = errors.New("the replica is stopping or changing its links")
)

func appendPrefix(dst []byte, size int) []byte {
	return binary.BigEndian.AppendUint32(dst, uint32(size))
}

func appendFrame(dst, head, body []byte) []byte {
	dst = appendPrefix(dst, len(head)+len(body))
	return append(append(dst, head...), body...)
}

// frameReader splits a stream into frames. Size and body are read apart so that
// the caller can wait for room in between.
type frameReader struct {
	stream   *bufio.Reader
	maxFrame int
	marks    bool // whether the link's version has them
	prefix   [prefixSize]byte
}

func newFrameReader(stream io.Reader, maxFrame int, marks bool) *frameReader {
	return &frameReader{stream: bufio.NewReaderSize(stream, readBufferSize), maxFrame: maxFrame, marks: marks}
}

func (r *frameReader) readSize() (int, error) {
	if _, err := io.ReadFull(r.stream, r.prefix[:]); err != nil {
		return 0, err
	}
	if r.marks {
		switch r.prefix {
		case beat:
			return beatSize, nil
		case goodbye:
			return 0, errGoodbye
		case wantStripe:
			return wantStripeSize, nil
		case inPieces:
			return inPiecesSize, nil
		}
	}
	size := binary.BigEndian.Uint32(r.prefix[:])
	if uint64(size) > uint64(r.maxFrame) {
		return 0, fmt.Errorf("%w: %d bytes, and the limit is %d", errFrameTooLarge, size, r.maxFrame)
	}
	return int(size), nil
}

// takeBuffered removes and returns what has been read ahead.
func (r *frameReader) takeBuffered() []byte {
	ahead := make([]byte, r.stream.Buffered())
	_, _ = r.stream.Read(ahead) // the buffer has it all
	return ahead
}

func (r *frameReader) readBody(size int) (*wire.Buffer, error) {
	frame := wire.GetBuffer(size)
	if _, err := io.ReadFull(r.stream, frame.B); err != nil {
		frame.Release()
		return nil, err
	}
	return frame, nil
}

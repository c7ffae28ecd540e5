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

// beat stands where a length would, and is above every limit. It has no body.
var beat = [prefixSize]byte{0x80}

// beatSize is what readSize returns for a beat.
const beatSize = -1

var errFrameTooLarge = errors.New("frame too large")

func appendFrame(dst, head, body []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(head)+len(body)))
	return append(append(dst, head...), body...)
}

// frameReader splits a stream into frames. Size and body are read apart so that
// the caller can wait for room in between.
type frameReader struct {
	stream   *bufio.Reader
	maxFrame int
	beats    bool // whether the link's version has them
	prefix   [prefixSize]byte
}

func newFrameReader(stream io.Reader, maxFrame int, beats bool) *frameReader {
	return &frameReader{stream: bufio.NewReaderSize(stream, readBufferSize), maxFrame: maxFrame, beats: beats}
}

func (r *frameReader) readSize() (int, error) {
	if _, err := io.ReadFull(r.stream, r.prefix[:]); err != nil {
		return 0, err
	}
	if r.beats && r.prefix == beat {
		return beatSize, nil
	}
	size := binary.BigEndian.Uint32(r.prefix[:])
	if uint64(size) > uint64(r.maxFrame) {
		return 0, fmt.Errorf("%w: %d bytes, and the limit is %d", errFrameTooLarge, size, r.maxFrame)
	}
	return int(size), nil
}

func (r *frameReader) readBody(size int) (*wire.Buffer, error) {
	frame := wire.GetBuffer(size)
	if _, err := io.ReadFull(r.stream, frame.B); err != nil {
		frame.Release()
		return nil, err
	}
	return frame, nil
}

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
	prefix   [prefixSize]byte
}

func newFrameReader(stream io.Reader, maxFrame int) *frameReader {
	return &frameReader{stream: bufio.NewReaderSize(stream, readBufferSize), maxFrame: maxFrame}
}

func (r *frameReader) readSize() (int, error) {
	if _, err := io.ReadFull(r.stream, r.prefix[:]); err != nil {
		return 0, err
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

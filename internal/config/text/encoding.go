package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// An encoding is decoded strictly. The usual decoders put U+FFFD in place of
// damage, which would commit bytes that the user never wrote.
type encoding struct {
	mark  string
	width int
	order binary.ByteOrder
}

var (
	plain   = &encoding{width: 1}
	utf16LE = &encoding{"\xff\xfe", 2, binary.LittleEndian}
	utf16BE = &encoding{"\xfe\xff", 2, binary.BigEndian}
	utf32LE = &encoding{"\xff\xfe\x00\x00", 4, binary.LittleEndian}
	utf32BE = &encoding{"\x00\x00\xfe\xff", 4, binary.BigEndian}
)

const sampleSize = 512

// detect looks at the start of the input and consumes nothing.
func detect(source *bufio.Reader) (*encoding, error) {
	first, err := source.Peek(1)
	if err != nil {
		return nil, err
	}
	// Waiting for more would stall a pipe whose first line is short, so it is
	// done only after a byte that cannot start UTF-8 text.
	if first[0] == 0 || first[0] >= 0xfe {
		if _, err := source.Peek(4); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
	sample, _ := source.Peek(min(source.Buffered(), sampleSize))
	for _, e := range []*encoding{utf32LE, utf32BE, utf16LE, utf16BE} {
		if bytes.HasPrefix(sample, []byte(e.mark)) {
			return e, nil
		}
	}
	for _, e := range []*encoding{utf32LE, utf32BE, utf16LE, utf16BE} {
		if e.mostlyASCII(sample) {
			return e, nil
		}
	}
	return plain, nil
}

// mostlyASCII recognises a wide encoding that has no mark. Its ASCII
// characters hold zero bytes, which UTF-8 text never does.
func (e *encoding) mostlyASCII(sample []byte) bool {
	units, ascii := 0, 0
	for ; len(sample) >= e.width; sample = sample[e.width:] {
		units++
		switch unit := e.unit(sample); {
		case unit == '\t' || unit == '\n' || unit == '\r' || unit >= ' ' && unit <= '~':
			ascii++
		case unit < ' ' && unit != rune(dosEndOfFile[0]):
			return false
		}
	}
	return 2*ascii > units
}

func (e *encoding) unit(b []byte) rune {
	if e.width == 2 {
		return rune(e.order.Uint16(b))
	}
	return rune(e.order.Uint32(b))
}

func (e *encoding) readUnit(source *bufio.Reader) (rune, error) {
	b, err := source.Peek(e.width)
	if errors.Is(err, io.EOF) && len(b) > 0 {
		return 0, ErrEncoding
	}
	if err != nil {
		return 0, err
	}
	unit := e.unit(b)
	_, err = source.Discard(e.width)
	return unit, err
}

// read returns the next character. NUL is refused, as the sign of a binary file.
func (e *encoding) read(source *bufio.Reader) (rune, error) {
	r, err := e.decode(source)
	if err == nil && r == 0 {
		return 0, ErrNUL
	}
	return r, err
}

func (e *encoding) decode(source *bufio.Reader) (rune, error) {
	if e.width == 1 {
		r, size, err := source.ReadRune()
		if err == nil && r == utf8.RuneError && size == 1 {
			return 0, ErrEncoding
		}
		return r, err
	}
	r, err := e.readUnit(source)
	if err != nil {
		return 0, err
	}
	if e.width == 2 && utf16.IsSurrogate(r) {
		low, err := e.readUnit(source)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
			return 0, ErrEncoding
		}
	}
	if !utf8.ValidRune(r) {
		return 0, ErrEncoding
	}
	return r, nil
}

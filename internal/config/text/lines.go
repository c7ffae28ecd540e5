// Package text reads text as people save it and prints text that anyone may
// have written.
//
// A file gives the same lines whether it is UTF-8, UTF-16 or UTF-32, with or
// without a byte-order mark, and whether its lines end in LF, CRLF or CR. No
// character is ever replaced or guessed: what cannot be decoded is an error
// that names its line.
package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

// Errors of Lines.Next, wrapped with the line's number.
var (
	ErrEncoding    = errors.New("not UTF-8, UTF-16 or UTF-32 text: save the file as UTF-8")
	ErrNUL         = errors.New("holds a NUL byte, which is not text: remove it")
	ErrLineTooLong = errors.New("too long")
)

const (
	byteOrderMark = '\uFEFF'
	dosEndOfFile  = "\x1a"
)

// Lines reads a stream line by line, as UTF-8.
type Lines struct {
	source   *bufio.Reader
	encoding *encoding // nil until the first line is read
	limit    int
	number   int
	afterCR  bool
	line     []byte
}

// NewLines reads lines of at most limit bytes of UTF-8 from r.
func NewLines(r io.Reader, limit int) *Lines {
	return &Lines{source: bufio.NewReaderSize(r, 64<<10), limit: limit}
}

// Number is that of the line that Next last returned, from 1.
func (l *Lines) Number() int { return l.number }

// Next returns a line without its ending, valid until the next call, or
// io.EOF. It never waits for input beyond the end of that line.
func (l *Lines) Next() ([]byte, error) {
	if l.encoding == nil {
		var err error
		if l.encoding, err = detect(l.source); err != nil {
			return nil, err
		}
	}
	l.line = l.line[:0]
	l.number++
	for {
		r, err := l.encoding.read(l.source)
		afterCR := l.afterCR
		l.afterCR = r == '\r'
		switch {
		case errors.Is(err, io.EOF):
			return l.last()
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", l.number, err)
		case r == '\n' && afterCR:
		case r == '\n' || r == '\r':
			return l.line, nil
		case r == byteOrderMark && len(l.line) == 0:
			// Joining files leaves a mark at the start of any line.
		case len(l.line)+utf8.RuneLen(r) > l.limit:
			return nil, fmt.Errorf("line %d: %w: the limit is %d bytes", l.number, ErrLineTooLong, l.limit)
		default:
			l.line = utf8.AppendRune(l.line, r)
		}
	}
}

// last finishes a line that the end of the input cut off.
func (l *Lines) last() ([]byte, error) {
	line := bytes.TrimSuffix(l.line, []byte(dosEndOfFile))
	if len(line) == 0 {
		l.number--
		return nil, io.EOF
	}
	return line, nil
}

// EachLine visits the lines of r that are not blank. A line has at most limit
// bytes, and is valid only during the visit.
func EachLine(r io.Reader, limit int, visit func(number int, line []byte) error) error {
	for lines := NewLines(r, limit); ; {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil && !Blank(line) {
			err = visit(lines.Number(), line)
		}
		if err != nil {
			return err
		}
	}
}

// Blank reports whether a line has only white space.
func Blank(line []byte) bool { return len(bytes.TrimSpace(line)) == 0 }

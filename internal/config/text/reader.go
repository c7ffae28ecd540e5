package text

import (
	"bytes"
	"io"
)

// NewReader returns r as UTF-8 with every line ended by LF. A line may have
// lineLimit bytes.
func NewReader(r io.Reader, lineLimit int) io.Reader {
	return &reader{lines: NewLines(r, lineLimit)}
}

type reader struct {
	lines *Lines
	rest  []byte
	err   error
}

func (r *reader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 && r.err == nil {
		var line []byte
		if line, r.err = r.lines.Next(); r.err == nil {
			r.rest = append(line, '\n')
		}
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, r.err
}

// Decode returns a whole file as UTF-8 with every line ended by LF.
func Decode(file []byte) ([]byte, error) {
	// No encoding here grows by more than half on its way to UTF-8.
	return io.ReadAll(NewReader(bytes.NewReader(file), 2*len(file)))
}

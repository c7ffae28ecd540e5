package text

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// maxJSONLine is far above one value's limit, as a whole array is often one line.
const maxJSONLine = 64 << 20

// ErrNotJSON is wrapped with the line at which the input stops being JSON.
var ErrNotJSON = errors.New("not JSON")

// EachJSONValue visits the JSON values in r, as they were written. An array at
// the top level stands for its elements. A value has at most limit bytes, and
// comes with the number of the line on which it ends.
func EachJSONValue(r io.Reader, limit int, visit func(number int, value []byte) error) error {
	s := &jsonSource{text: &reader{lines: NewLines(r, maxJSONLine)}, limit: limit}
	decoder := json.NewDecoder(s)
	for inArray := false; ; {
		s.spent = 0
		more := decoder.More()
		if inArray && !more || !inArray && more && startsArray(decoder.Buffered()) {
			if _, err := decoder.Token(); err != nil {
				return s.explain(err)
			}
			inArray = !inArray
			continue
		}
		var value json.RawMessage
		err := decoder.Decode(&value)
		switch {
		case errors.Is(err, io.EOF) && !inArray:
			return nil
		case err != nil:
			return s.explain(err)
		case len(value) > limit:
			return s.tooLong()
		}
		if err := visit(s.text.lines.Number(), value); err != nil {
			return err
		}
	}
}

func startsArray(buffered io.Reader) bool {
	for b := make([]byte, 1); ; {
		if n, _ := buffered.Read(b); n == 0 || !Blank(b) {
			return b[0] == '['
		}
	}
}

// A jsonSource keeps the decoder from buffering a value without bound. It hands
// over a line at most, so the line last read is the one being decoded.
type jsonSource struct {
	text         *reader
	limit, spent int
}

func (s *jsonSource) Read(p []byte) (int, error) {
	if s.spent > 2*s.limit { // allows for the space around a value
		return 0, s.tooLong()
	}
	n, err := s.text.Read(p[:min(len(p), s.limit)])
	s.spent += n
	return n, err
}

func (s *jsonSource) tooLong() error {
	return fmt.Errorf("line %d: a value is %w: the limit is %d bytes", s.text.lines.Number(), ErrLineTooLong, s.limit)
}

func (s *jsonSource) explain(err error) error {
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("line %d: %w, as it ends in the middle of a value", s.text.lines.Number(), ErrNotJSON)
	case errors.Is(err, ErrLineTooLong) || errors.Is(err, s.text.err):
		return err
	}
	return fmt.Errorf("line %d: %w", s.text.lines.Number(), ErrNotJSON)
}

// StartsJSONDocument reports whether a file's first line is a JSON array, or the
// start of an array or object that goes on in the next line.
func StartsJSONDocument(line []byte) bool {
	line = bytes.TrimSpace(line)
	isArray := bytes.HasPrefix(line, []byte("["))
	if !isArray && !bytes.HasPrefix(line, []byte("{")) {
		return false
	}
	err := json.NewDecoder(bytes.NewReader(line)).Decode(new(json.RawMessage))
	return errors.Is(err, io.ErrUnexpectedEOF) || isArray && json.Valid(line)
}

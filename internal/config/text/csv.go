package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

const separators = ",;\t|"

// EachCSVRecord is EachLine for CSV, where a quoted field may go on over several
// lines. A record stays as it was written, with LF between its lines.
//
// encoding/csv does not serve here: it must be told the separator, and returns
// fields where the record's own text is wanted.
func EachCSVRecord(r io.Reader, limit int, visit func(number int, record []byte) error) error {
	var record []byte
	first, state := 0, fieldStart
	for lines := NewLines(r, limit); ; {
		line, err := lines.Next()
		switch {
		case errors.Is(err, io.EOF) && state == quoted:
			return fmt.Errorf("line %d: a quoted field is never closed: add its closing quote", first)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case state == quoted:
			record = append(record, '\n')
		default:
			record, first, state = record[:0], lines.Number(), fieldStart
		}
		if len(record)+len(line) > limit {
			return fmt.Errorf("line %d: the record is %w: the limit is %d bytes", first, ErrLineTooLong, limit)
		}
		record = append(record, line...)
		if state = state.after(line); state == malformed {
			return fmt.Errorf(`line %d: text follows a closing quote: write a quote inside a field as ""`, lines.Number())
		}
		if state != quoted && !spreadsheetFiller(first, record) {
			if err := visit(first, record); err != nil {
				return err
			}
		}
	}
}

// spreadsheetFiller recognises an empty row, and the line in which Excel names the separator.
func spreadsheetFiller(number int, record []byte) bool {
	if separator, named := bytes.CutPrefix(record, []byte("sep=")); named && number == 1 {
		return len(separator) == 1
	}
	return Blank(bytes.Trim(record, separators+" "))
}

// EndsInQuotedField reports whether a line, read as CSV, leaves a field open.
func EndsInQuotedField(line []byte) bool { return fieldStart.after(line) == quoted }

type csvState int

const (
	fieldStart csvState = iota
	unquoted
	quoted
	closed // by a quote, unless another follows
	malformed
)

func (s csvState) after(line []byte) csvState {
	for _, b := range line {
		switch {
		case s == quoted:
			if b == '"' {
				s = closed
			}
		case strings.IndexByte(separators, b) >= 0:
			s = fieldStart
		case s == unquoted || b == ' ':
		case b == '"':
			s = quoted
		case s == closed:
			return malformed
		default:
			s = unquoted
		}
	}
	return s
}

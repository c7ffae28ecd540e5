package types

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"
)

const maxDepth = 32

// Decode is json.Unmarshal for text that must have one reading, whichever
// parser reads it. It refuses a repeated key, a key that only resembles one of
// the target's, invalid UTF-8 and anything after the value. Other unknown keys
// are skipped, so that answers can grow. The target's fields need JSON tags.
func Decode(data []byte, into any) error { return decode(data, into, false) }

// DecodeWhole is Decode for what will be verified. Every key without omitempty
// must be there and not null, so that no zero is verified that the text lacks.
func DecodeWhole(data []byte, into any) error { return decode(data, into, true) }

func decode(data []byte, into any, whole bool) error {
	switch text := bytes.TrimSpace(data); {
	case len(text) == 0:
		return errors.New("it is empty")
	case !utf8.Valid(text):
		return errors.New("it is not UTF-8 text")
	case text[0] != '{':
		return errors.New("it is not a JSON object, which would start with {")
	}
	w := walker{json.NewDecoder(bytes.NewReader(data)), whole}
	w.UseNumber()
	if err := w.value(reflect.TypeOf(into), "", 0); err != nil {
		return plain(err, w.InputOffset())
	}
	end := w.InputOffset()
	if _, err := w.Token(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("more text follows the JSON object, after byte %d", end)
	}
	return plain(json.Unmarshal(data, into), 0)
}

func plain(err error, offset int64) error {
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%q cannot be this %.40s", wrong.Field, wrong.Value)
	}
	if _, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("it stops being JSON after byte %d", offset)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the JSON is cut short")
	}
	return err
}

// A walker goes through JSON beside the type that it will be decoded into.
type walker struct {
	*json.Decoder
	whole bool
}

// value checks the value of a key. Its type is nil where the target has no place for it.
func (w walker) value(t reflect.Type, key string, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("it is nested more than %d deep", maxDepth)
	}
	for t != nil && t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	token, err := w.Token()
	switch {
	case err != nil:
		return err
	case token == nil && t != nil && w.whole:
		return fmt.Errorf("%q is null", key)
	case token == json.Delim('{'):
		return w.object(fieldsOf(t), depth)
	case token == json.Delim('['):
		return w.array(t, key, depth)
	}
	return nil
}

func (w walker) array(t reflect.Type, key string, depth int) error {
	var element reflect.Type
	if t != nil && t.Kind() == reflect.Slice {
		element = t.Elem()
	}
	for w.More() {
		if err := w.value(element, key, depth+1); err != nil {
			return err
		}
	}
	_, err := w.Token()
	return err
}

func (w walker) object(fields []field, depth int) error {
	seen := make(map[string]bool, len(fields))
	for w.More() {
		token, err := w.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		if seen[key] {
			return fmt.Errorf("the key %.40q appears twice, so it can be read in two ways", key)
		}
		seen[key] = true
		t, err := typeOf(fields, key)
		if err == nil {
			err = w.value(t, key, depth+1)
		}
		if err != nil {
			return err
		}
	}
	if _, err := w.Token(); err != nil {
		return err
	}
	for _, f := range fields {
		if w.whole && !f.optional && !seen[f.key] {
			return fmt.Errorf("the key %q is missing", f.key)
		}
	}
	return nil
}

type field struct {
	key      string
	t        reflect.Type
	optional bool
}

func typeOf(fields []field, key string) (reflect.Type, error) {
	for _, f := range fields {
		if f.key == key {
			return f.t, nil
		}
	}
	for _, f := range fields {
		if strings.EqualFold(letters(f.key), letters(key)) {
			return nil, fmt.Errorf("the key %.40q resembles %q, so it can be read in two ways", key, f.key)
		}
	}
	return nil, nil
}

// letters drops what some parsers ignore in a key, and what follows a NUL, where others end it.
func letters(key string) string {
	key, _, _ = strings.Cut(key, "\x00")
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToUpper(r)
		}
		return -1
	}, key)
}

var knownFields sync.Map // of reflect.Type to []field

func fieldsOf(t reflect.Type) (fields []field) {
	if t == nil || t.Kind() != reflect.Struct {
		return nil
	}
	if known, ok := knownFields.Load(t); ok {
		return known.([]field)
	}
	for _, f := range reflect.VisibleFields(t) {
		if key, options, _ := strings.Cut(f.Tag.Get("json"), ","); key != "" && key != "-" {
			fields = append(fields, field{key, f.Type, strings.Contains(options, "omit")})
		}
	}
	knownFields.Store(t, fields)
	return fields
}

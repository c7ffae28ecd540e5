package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/mibft/mib/internal/config/text"
)

// The files that mib init writes.
const (
	ClusterFile = "cluster.toml"
	ReplicaFile = "replica.toml"
	KeyFile     = "replica.key"
	TokenFile   = "client.token"
	CAFile      = "api-ca.pem"
	CertFile    = "api-cert.pem"
	CertKeyFile = "api-key.pem"
	DataFolder  = "data"
)

const (
	formatVersion = 1
	// A cluster.toml of 256 replicas takes about 120 KB as UTF-8, and 350 KB with cards.
	maxFileSize = 1 << 20
)

// keyError is a fault in one key's value, so that a file's line can be named.
type keyError struct{ key, message string }

func (e *keyError) Error() string { return e.message }

func keyErrorf(key, format string, args ...any) error {
	return &keyError{key, fmt.Sprintf(format, args...)}
}

func checkRange(key string, value, least, most int) error {
	if value < least || value > most {
		return keyErrorf(key, "%s = %d is out of range: use %d to %d", key, value, least, most)
	}
	return nil
}

// readFile returns at most maxFileSize bytes. The remedy is for a missing file.
func readFile(path, remedy string) ([]byte, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w: %s", path, fs.ErrNotExist, remedy)
	}
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder, not a file: %s", path, remedy)
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes: %s", path, maxFileSize, remedy)
	}
	return data, err
}

// A document is a TOML file as clean UTF-8.
type document struct {
	name    string
	data    []byte
	version int
}

// decode fills target, a pointer to a struct, from a file as it was saved.
func decode(name string, file []byte, target any) (*document, error) {
	d, err := open(name, file, formatVersion)
	if err != nil {
		return nil, err
	}
	return d, d.fill(target)
}

// open reads as far as the version, which may be up to newest.
func open(name string, file []byte, newest int) (*document, error) {
	if len(file) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", name, maxFileSize)
	}
	data, err := text.Decode(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	d := &document{name: name, data: data}
	// The version comes first: a newer file has keys that are unknown here.
	var head struct{ Version int }
	if err := toml.Unmarshal(data, &head); err != nil {
		return nil, d.locate(err)
	}
	if d.version = head.Version; d.version > newest {
		return nil, d.locate(keyErrorf("version", "format version %d is newer than this program's %d: upgrade mib", d.version, newest))
	}
	return d, nil
}

func (d *document) fill(target any) error {
	if err := toml.NewDecoder(bytes.NewReader(d.data)).DisallowUnknownFields().Decode(target); err != nil {
		return d.locate(err)
	}
	if d.version < formatVersion {
		return d.locate(keyErrorf("version", "needs version = %d, as in the file that mib wrote", formatVersion))
	}
	return nil
}

// The decoder's own words for a value of the wrong type name Go's types.
var wrongType = regexp.MustCompile(`^cannot decode TOML (.+) into struct field .* of type (\S+)$`)

var typeNames = map[string]string{"int": "a whole number without quotes", "string": "text in double quotes", "bool": "true or false"}

// locate puts the file's name, and the line if it is known, before an error.
func (d *document) locate(err error) error {
	var (
		unknown *toml.StrictMissingError
		syntax  *toml.DecodeError
		value   *keyError
	)
	line, message := 0, err.Error()
	switch {
	case errors.As(err, &unknown) && len(unknown.Errors) > 0:
		line, _ = unknown.Errors[0].Position()
		message = fmt.Sprintf("unknown key %q: correct its spelling or remove it", strings.Join(unknown.Errors[0].Key(), "."))
	case errors.As(err, &syntax):
		line, _ = syntax.Position()
		message = strings.TrimPrefix(syntax.Error(), "toml: ")
		if match := wrongType.FindStringSubmatch(message); match != nil && typeNames[match[2]] != "" {
			message = fmt.Sprintf("%s takes %s, not this %s", strings.Join(syntax.Key(), "."), typeNames[match[2]], match[1])
		} else if stray := d.characterAt(syntax.Position()); stray >= utf8.RuneSelf {
			// The decoder names only the first byte of a pasted space or quote.
			message = fmt.Sprintf("unexpected character %#U: retype it as a plain space, quote or letter", stray)
		}
	case errors.As(err, &value):
		line = d.lineOf(value.key)
	}
	if line == 0 {
		return fmt.Errorf("%s: %s", d.name, text.OneLine(message))
	}
	return fmt.Errorf("%s: line %d: %s", d.name, line, text.OneLine(message))
}

// characterAt takes a line and a column in bytes, both from 1, and returns 0 beyond the file.
func (d *document) characterAt(line, column int) rune {
	lines := bytes.Split(d.data, []byte("\n"))
	if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1]) {
		return 0
	}
	r, _ := utf8.DecodeRune(lines[line-1][column-1:])
	return r
}

// lineOf finds a key such as "overlap" or "replica.2.api", or returns 0.
func (d *document) lineOf(key string) int {
	var parser unstable.Parser
	parser.Reset(d.data)
	prefix, tables := "", 0
	for parser.NextExpression() {
		expression := parser.Expression()
		if expression.Kind != unstable.ArrayTable && expression.Kind != unstable.KeyValue {
			continue
		}
		parts := expression.Key()
		parts.Next()
		name := parts.Node()
		if expression.Kind == unstable.ArrayTable {
			prefix = fmt.Sprintf("%s.%d.", name.Data, tables)
			tables++
		} else if prefix+string(name.Data) == key {
			return parser.Shape(name.Raw).Start.Line
		}
	}
	return 0
}

package charter

import "fmt"

// Compression says what a proposer may do to its batch before it encrypts it.
// As a pointer it is a flag's value.
type Compression uint8

// The values, whose numbers are part of a charter's encoding.
const (
	NoCompression Compression = iota
	Zstd
)

func (c Compression) String() string {
	if c == Zstd {
		return "zstd"
	}
	return "none"
}

// Set takes a name that String returns.
func (c *Compression) Set(name string) error {
	for _, known := range []Compression{NoCompression, Zstd} {
		if name == known.String() {
			*c = known
			return nil
		}
	}
	return fmt.Errorf("unknown compression %q: choose none or zstd, or upgrade mib", name)
}

// Type names the values in a command's help.
func (*Compression) Type() string { return "none|zstd" }

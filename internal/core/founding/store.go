package founding

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/dealing"
)

const (
	magic        = "mib founding\n"
	storeVersion = 1
	headSize     = len(magic) + 1 + 32

	// MaxStored is above the longest record, which is 5.7 MB.
	MaxStored = 8 << 20
)

// ErrDamaged is returned for a record that this package cannot have written.
var ErrDamaged = errors.New("the record of the founding is damaged")

// OtherClusterError is returned for the record of another founding.
type OtherClusterError struct{ Cluster [32]byte }

func (e *OtherClusterError) Error() string {
	return fmt.Sprintf("the record is of the founding of cluster %x", e.Cluster)
}

// Unsaved returns the record that must replace the last one durably, or nil. It
// holds no secret. It names the cluster; once the member signs it also has the
// dealings, and in the end the certificate.
func (f *Founding) Unsaved() []byte {
	if !f.unsaved {
		return nil
	}
	out := append(append([]byte(magic), storeVersion), f.Cluster[:]...)
	if f.signed || f.complete() {
		for _, d := range f.dealings {
			out = append(out, d.Bytes...)
		}
	}
	if f.complete() {
		out = append(out, f.certificate.encode()...)
	}
	checksum := blake3.Sum256(out)
	return append(out, checksum[:]...)
}

// Saved reports that what Unsaved has just returned is synced.
func (f *Founding) Saved() { f.unsaved = false }

func (f *Founding) restore(stored []byte) error {
	if len(stored) < headSize+digestSize || !bytes.HasPrefix(stored, []byte(magic)) {
		return ErrDamaged
	}
	body, checksum := stored[:len(stored)-digestSize], stored[len(stored)-digestSize:]
	switch version, cluster := body[len(magic)], [32]byte(body[len(magic)+1:]); {
	case version > storeVersion:
		return fmt.Errorf("format version %d is newer than this program's %d: upgrade mib", version, storeVersion)
	case version != storeVersion || blake3.Sum256(body) != [32]byte(checksum):
		return ErrDamaged
	case cluster != f.Cluster:
		return &OtherClusterError{cluster}
	case len(body) == headSize:
		return nil
	}
	return f.restoreSet(body[headSize:])
}

func (f *Founding) restoreSet(data []byte) (err error) {
	size := f.session.Size()
	if len(data) < f.n*size {
		return ErrDamaged
	}
	for dealer := range f.dealings {
		if f.dealings[dealer], err = f.session.Check(dealer, data[dealer*size:][:size]); err != nil {
			return ErrDamaged
		}
	}
	digests := dealing.Digests(f.dealings)
	f.sign(digests)
	if rest := data[f.n*size:]; len(rest) > 0 {
		if f.certificate = f.readCertificate(rest, f.Charter.Cards); f.certificate == nil || !slices.Equal(f.certificate.digests, digests) {
			return ErrDamaged
		}
	}
	return nil
}

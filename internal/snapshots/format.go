package snapshots

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/snapshot"
)

// A manifest file is a line that names its format, the signed manifest, and the
// hash of each chunk. It needs no checksum: the signatures cover the manifest,
// and its root the hashes.
const (
	formatPrefix  = "mib snapshot format "
	formatVersion = 1

	hashSize        = len(merkle.Hash{})
	maxManifestFile = 32<<10 + snapshot.MaxChunks*hashSize
)

func appendManifestFile(dst []byte, s snapshot.Stored) []byte {
	dst = s.Append(fmt.Appendf(dst, "%s%d\n", formatPrefix, formatVersion))
	for i := range s.Leaves {
		dst = append(dst, s.Leaves[i][:]...)
	}
	return dst
}

func parseManifestFile(data []byte) (s snapshot.Stored, err error) {
	line, data, _ := bytes.Cut(data, []byte("\n"))
	number, ok := bytes.CutPrefix(line, []byte(formatPrefix))
	switch version, err := strconv.ParseUint(string(number), 10, 16); {
	case ok && err == nil && version > formatVersion:
		return s, fmt.Errorf("the snapshot has format %d and this program reads format %d; upgrade the program", version, formatVersion)
	case !ok || string(number) != strconv.Itoa(formatVersion):
		return s, fmt.Errorf("its first line is %w", snapshot.ErrDamaged)
	}
	if s.Signed, data, err = snapshot.ParseSigned(data); err != nil {
		return s, fmt.Errorf("%w: %w", snapshot.ErrDamaged, err)
	}
	if len(data) != s.Chunks()*hashSize {
		return s, fmt.Errorf("its length is %w", snapshot.ErrDamaged)
	}
	s.Leaves = make([]merkle.Hash, s.Chunks())
	for i := range s.Leaves {
		s.Leaves[i] = merkle.Hash(data[i*hashSize:])
	}
	if merkle.Root(s.Leaves) != s.Root {
		return s, fmt.Errorf("its list of hashes is %w", snapshot.ErrDamaged)
	}
	return s, nil
}

func (f *Folder) readManifest(name string) (snapshot.Stored, error) {
	file, err := f.fs.Open(f.path(name))
	if err != nil {
		return snapshot.Stored{}, asDamage(err)
	}
	data, err := io.ReadAll(io.LimitReader(file, int64(maxManifestFile)))
	if err = errors.Join(err, file.Close()); err != nil {
		return snapshot.Stored{}, err
	}
	return parseManifestFile(data)
}

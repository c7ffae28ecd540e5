// Package backup keeps a copy of the certified log outside the cluster, audits
// such a copy, and fills a replica's data folder from it.
//
// A backup is a folder of block files, which only grow, and a manifest that says
// how far they count. The manifest is replaced only after the blocks are synced,
// so whatever stops a run, the folder is a valid backup. Every block carries its
// certificate, so the folder needs no more trust than a replica does.
package backup

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
)

const (
	formatVersion = 1

	manifestFile    = "backup.json"
	maxManifestSize = 4 << 10
	lockFile        = "LOCK"
	blocksSuffix    = ".blocks"
)

// ErrDamaged is wrapped by the errors about a backup that fails a check.
var ErrDamaged = errors.New("damaged backup")

func damaged(path string, cause error) error {
	return fmt.Errorf("%w: %s: %w; use another copy, or make a new backup in an empty folder", ErrDamaged, path, cause)
}

// Manifest says what a backup holds. All but the first two fields are zero while
// it has no block.
type Manifest struct {
	Format      int        `json:"format"`
	Cluster     types.Hash `json:"cluster"`
	FirstHeight uint64     `json:"first_height"`
	FirstIndex  uint64     `json:"first_index"`
	Height      uint64     `json:"height"`
	Committed   uint64     `json:"committed"` // the log's length after that block
	HeadHash    types.Hash `json:"head_hash"`
	Generation  uint64     `json:"generation,omitempty"` // the newest that it holds
}

// extend moves the manifest past a block, if that is the next.
func (m *Manifest) extend(h *block.Header) error {
	switch genesis := block.Genesis(m.Cluster); {
	case m.Height == 0 && (h.Height > 1 || h.Height == 1 && h.Parent == genesis.Hash() && h.FirstIndex == 0):
		m.FirstHeight, m.FirstIndex = h.Height, h.FirstIndex
	case m.Height == 0 || h.Height != m.Height+1 || h.Parent != m.HeadHash || h.FirstIndex != m.Committed:
		return fmt.Errorf("block %d does not follow from block %d", h.Height, m.Height)
	}
	m.Height, m.Committed, m.HeadHash = h.Height, h.End(), h.Hash()
	return nil
}

func (m *Manifest) encode() []byte {
	data, _ := json.Marshal(m) // numbers and hashes always encode
	return append(data, '\n')
}

var errNewerFormat = errors.New("upgrade mib")

// parseManifest accepts only what encode writes, so a manifest has one reading.
func parseManifest(data []byte) (m Manifest, err error) {
	var version struct{ Format int }
	if json.Unmarshal(data, &version) == nil && version.Format > formatVersion {
		return m, fmt.Errorf("the backup has format %d and this program reads format %d; %w", version.Format, formatVersion, errNewerFormat)
	}
	if json.Unmarshal(data, &m) != nil || !bytes.Equal(bytes.TrimSpace(m.encode()), bytes.TrimSpace(data)) ||
		m.Format != formatVersion || m.FirstHeight > m.Height || m.FirstIndex > m.Committed {
		return Manifest{}, errors.New("it is not a manifest that mib backup wrote")
	}
	return m, nil
}

// ReadManifest says what a backup claims to hold, without checking its blocks. The
// error wraps fs.ErrNotExist if there is no backup in dir.
func ReadManifest(dir string) (Manifest, error) {
	path := filepath.Join(dir, manifestFile)
	data, err := readStart(path, maxManifestSize)
	if errors.Is(err, fs.ErrNotExist) {
		return Manifest{}, fmt.Errorf("no backup in %s (%w): give a folder that mib backup wrote", dir, err)
	}
	if err != nil {
		return Manifest{}, err
	}
	m, err := parseManifest(data)
	if err != nil && !errors.Is(err, errNewerFormat) {
		err = damaged(path, err)
	}
	return m, err
}

// readStart returns up to limit bytes of a file.
func readStart(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, limit))
	return data, errors.Join(err, file.Close())
}

func (m *Manifest) checkCluster(dir string, cluster block.Hash) error {
	if m.Cluster != cluster {
		return fmt.Errorf("%s is a backup of another cluster (%x, not %x): give this cluster's backup folder", dir, m.Cluster[:8], cluster[:8])
	}
	return nil
}

// blocksPath names a file after the height of its first block.
func blocksPath(dir string, first uint64) string {
	return filepath.Join(dir, fmt.Sprintf("%020d%s", first, blocksSuffix))
}

// listFiles returns the first height of each block file, in rising order.
func listFiles(dir string) (firsts []uint64, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		first, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), blocksSuffix), 10, 64)
		if err == nil && entry.Name() == filepath.Base(blocksPath(dir, first)) {
			firsts = append(firsts, first)
		}
	}
	slices.Sort(firsts)
	return firsts, err
}

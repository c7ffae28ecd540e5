package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/durable"
	"github.com/mibft/mib/internal/lineage"
)

// maxGenerationSize is several times what the dealings of the largest cluster take.
const maxGenerationSize = 16 << 20

func generationName(number uint64) string { return fmt.Sprintf("%010d.generation", number) }

// readGenerations returns the generations that a manifest counts, and the chain
// against which its blocks are to be checked.
func readGenerations(dir string, cluster *config.Cluster, m Manifest) (stored [][]byte, chain membership.Chain, err error) {
	for number := uint64(1); number <= m.Generation; number++ {
		path := filepath.Join(dir, generationName(number))
		encoded, err := readStart(path, maxGenerationSize)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, chain, err
		}
		if err == nil {
			err = checkDealt(encoded)
		}
		if err != nil {
			return nil, chain, damaged(path, err)
		}
		stored = append(stored, encoded)
	}
	if chain, err = lineage.Join(cluster.Chain(), stored); err != nil {
		return nil, chain, damaged(dir, err)
	}
	// It has the generation of its last block, and at most that of the next.
	if m.Height > 0 && m.Generation < chain.At(m.Height).Number || m.Generation > chain.At(m.Height+1).Number {
		return nil, chain, damaged(filepath.Join(dir, manifestFile), fmt.Errorf("generation %d is not that of block %d", m.Generation, m.Height))
	}
	return stored, chain, nil
}

// checkDealt demands the dealings, from which alone a restored replica gets its keys.
func checkDealt(encoded []byte) error {
	g, err := membership.DecodeGeneration(encoded)
	if err == nil && len(g.Dealings) == 0 {
		err = fmt.Errorf("generation %d lacks its dealings", g.Number)
	}
	return err
}

// addGenerations writes those that the backup lacks up to a number. They count
// with the next block, or at once if the last block is the one before them.
func (w *writer) addGenerations(through *membership.Generation, fetch func(number uint64) ([]byte, error)) error {
	w.fetching.Lock()
	defer w.fetching.Unlock()
	for w.generations < through.Number {
		encoded, err := fetch(w.generations + 1)
		if err == nil {
			err = checkDealt(encoded)
		}
		if err == nil {
			err = durable.Replace(filepath.Join(w.dir, generationName(w.generations+1)), encoded, 0o600)
		}
		if err != nil {
			return fmt.Errorf("generation %d: %w", w.generations+1, err)
		}
		w.generations++
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.added.Height > 0 && w.added.Height+1 >= through.First {
		w.added.Generation = max(w.added.Generation, through.Number)
	}
	return nil
}

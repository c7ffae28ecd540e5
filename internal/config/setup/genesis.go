package setup

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
)

// Genesis writes a new cluster's public file from its members' cards, in this
// order. A path is a card or a folder that holds one. Of the options it uses the
// protocol, F, the profile and the parameters that all replicas share.
func Genesis(out string, paths []string, o Options) (*config.Cluster, error) {
	if len(paths) == 0 {
		return nil, errors.New("no cards: name the card.toml of each member")
	}
	if err := o.applyProfile(); err != nil {
		return nil, err
	}
	o.N = len(paths)
	c, err := newCluster(o)
	if err != nil {
		return nil, err
	}
	cards := make([]charter.Card, len(paths))
	for i, path := range paths {
		if cards[i], err = config.LoadCard(path); err != nil {
			return nil, err
		}
	}
	var nonce [32]byte
	_, _ = rand.Read(nonce[:]) // it never fails
	err = c.Found(cards, nonce)
	if repeat, ok := errors.AsType[*charter.Repeat](err); ok {
		return nil, fmt.Errorf("%s and %s have the same %s: give one card for each member, each from its own mib keygen with its own --address",
			paths[repeat.First], paths[repeat.Second], repeat.What)
	}
	if err != nil {
		return nil, err
	}
	return c, writeNew(out, c.TOML())
}

func writeNew(path string, data []byte) error {
	dir := filepath.Dir(path)
	err := os.MkdirAll(dir, 0o755)
	if err == nil {
		err = writeFiles(dir, []file{{filepath.Base(path), data, 0o644}})
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%s already exists, and a cluster is never overwritten: give --out the name of a new file", path)
	case err != nil:
		_ = os.Remove(path)
		return fmt.Errorf("%w: give --out a file that you may write to", err)
	}
	return nil
}

package setup

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/durable"
	"github.com/mibft/mib/ledger"
)

const replicaPrefix = "replica-"

// ReplicaDir is the folder that Init makes for a replica.
func ReplicaDir(dir string, replica int) string {
	return filepath.Join(dir, replicaPrefix+strconv.Itoa(replica))
}

// Init writes a new cluster into o.Dir, which may exist but must not hold one.
func Init(o Options) (*config.Cluster, error) {
	p, err := newPlan(o)
	if err != nil {
		return nil, err
	}
	if err := checkVacant(o.Dir); err != nil {
		return nil, err
	}
	made := missingFolders(o.Dir)
	if err := p.install(o.Dir, o.Progress); err != nil {
		removeFolders(made)
		return nil, fmt.Errorf("made no cluster in %s: %w", o.Dir, err)
	}
	return p.cluster, nil
}

func checkVacant(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: give --dir a folder that you may write to", err)
	}
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasPrefix(name, replicaPrefix) || slices.Contains([]string{config.ClusterFile, config.TokenFile, config.CAFile}, name) {
			return fmt.Errorf("%s already exists, and a cluster is never overwritten: give another --dir", filepath.Join(dir, name))
		}
	}
	return nil
}

// missingFolders lists dir and those of its parents that do not exist, deepest first.
func missingFolders(dir string) (missing []string) {
	for dir = filepath.Clean(dir); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, dir)
	}
	return missing
}

// removeFolders removes those that are empty.
func removeFolders(folders []string) {
	for _, folder := range folders {
		_ = os.Remove(folder)
	}
}

// install builds the cluster in a hidden folder and then moves it into place.
func (p *plan) install(dir string, progress func(done, total int) error) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	stage, err := os.MkdirTemp(dir, ".mib-init-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(stage) }()

	shared := p.sharedFiles()
	var names []string
	for i := range p.settings {
		if err := p.writeReplica(ReplicaDir(stage, i), i, shared); err != nil {
			return err
		}
		names = append(names, ReplicaDir("", i))
		if progress != nil {
			if err := progress(i+1, len(p.settings)); err != nil {
				return err
			}
		}
	}
	if p.token != "" {
		ignore, err := keepTokenFromGit(dir)
		if err != nil {
			return err
		}
		shared = append(ignore, shared...)
	}
	for _, f := range shared {
		names = append(names, f.name)
	}
	if err := writeFiles(stage, shared); err != nil {
		return err
	}
	return publish(stage, dir, names)
}

// publish moves all the names or none. A folder cannot replace a full one, so
// of two runs at once only one gets past replica-0.
func publish(stage, dir string, names []string) error {
	for moved, name := range names {
		if err := os.Rename(filepath.Join(stage, name), filepath.Join(dir, name)); err != nil {
			removeAll(dir, names[:moved])
			return err
		}
	}
	err := durable.SyncFolder(dir)
	if err != nil {
		removeAll(dir, names)
	}
	return err
}

func removeAll(dir string, names []string) {
	for _, name := range names {
		_ = os.RemoveAll(filepath.Join(dir, name))
	}
}

type file struct {
	name string
	data []byte
	mode fs.FileMode
}

// sharedFiles are those that a client needs. cluster.toml is last, so that
// whoever sees it sees the whole cluster.
func (p *plan) sharedFiles() (files []file) {
	if p.token != "" {
		files = append(files, file{config.TokenFile, []byte(p.token + "\n"), 0o600})
	}
	if p.certificates != nil {
		files = append(files, file{config.CAFile, []byte(p.cluster.APICA), 0o644})
	}
	return append(files, file{config.ClusterFile, p.cluster.TOML(), 0o644})
}

func (p *plan) writeReplica(dir string, i int, shared []file) error {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if err := keys.WriteSecret(filepath.Join(dir, config.KeyFile), p.secrets[i]); err != nil {
		return err
	}
	if err := ledger.Create(filepath.Join(dir, config.DataFolder), ledger.Options{
		Cluster: p.cluster.ID, Replica: i,
		DuplicateWindow: uint64(p.cluster.DuplicateWindow), Logger: slog.New(slog.DiscardHandler),
	}); err != nil {
		return err
	}
	files := append([]file{ignoreFolder, {config.ReplicaFile, p.settings[i].TOML(), 0o644}}, shared...)
	if p.certificates != nil {
		files = append(files, file{config.CertFile, p.certificates[i].cert, 0o644}, file{config.CertKeyFile, p.certificates[i].key, 0o600})
	}
	return writeFiles(dir, files)
}

func writeFiles(dir string, files []file) error {
	for _, f := range files {
		out, err := os.OpenFile(filepath.Join(dir, f.name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.mode)
		if err != nil {
			return err
		}
		_, err = out.Write(f.data)
		if err := cmp.Or(err, out.Sync(), out.Close()); err != nil {
			return err
		}
	}
	return durable.SyncFolder(dir)
}

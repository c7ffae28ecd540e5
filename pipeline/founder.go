package pipeline

import (
	"cmp"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/founding"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/internal/durable"
	"github.com/mibft/mib/wire"
	"github.com/mibft/mib/wire/quic"
)

// founder drives the founding of a cluster without a dealer. Until that is done
// it has the links to itself, and the core is never stepped. Afterwards it only
// answers members that are not done. A dealt cluster's founder is nil.
type founder struct {
	*founding.Founding
	path  string
	keyed *lateSuite
	head  []byte
	due   bool // there may be something to send
}

// lateSuite gets its keys after the core is built and before it first runs.
type lateSuite struct{ threshold.Suite }

func (*lateSuite) Overhead() int { return tdh2.Overhead }

func newFounder(r *config.Replica) (*founder, error) {
	if r.Index < 0 || !r.Cluster.Keys.Signing[r.Index].Equal(r.Secret.Signing.Public()) {
		return nil, nil // it is no founder
	}
	if r.Cluster.Charter == nil {
		return nil, nil
	}
	f := &founder{path: filepath.Join(r.Dir, config.FoundingFile), keyed: new(lateSuite)}
	stored, err := readAtMost(f.path, founding.MaxStored)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	f.Founding, err = founding.New(founding.Config{Cluster: r.Cluster.ID, Charter: r.Cluster.Charter, Secret: r.Secret.Signing}, stored)
	_, foreign := errors.AsType[*founding.OtherClusterError](err)
	switch {
	case foreign:
		return nil, fmt.Errorf("%s: %w: restore that cluster's %s, or to abandon it for good delete this file and %s", f.path, err, config.ClusterFile, r.DataDir)
	case errors.Is(err, founding.ErrDamaged):
		return nil, fmt.Errorf("%s: %w: delete it, and the replica gets it from the other members", f.path, err)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", f.path, err)
	case f.Done():
		return f, f.makeKeys()
	}
	return f, nil
}

func readAtMost(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, limit))
	return data, cmp.Or(err, file.Close())
}

// pending reports that the keys are not there yet.
func (f *founder) pending() bool { return f != nil && f.keyed.Suite == nil }

func (f *founder) suite(r *config.Replica) threshold.Suite {
	switch {
	case f == nil:
		return threshold.New(r.Cluster.ID, r.Cluster.Keys, r.Secret, cryptorand.Reader)
	case f.pending():
		return f.keyed
	}
	return f.keyed.Suite
}

func (f *founder) makeKeys() error {
	public, secret, err := f.Keys()
	if err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	f.keyed.Suite = threshold.New(f.Cluster, public, secret, cryptorand.Reader)
	return nil
}

// save replaces the record atomically, if it has changed.
func (f *founder) save() error {
	record := f.Unsaved()
	if record == nil {
		return nil
	}
	if err := durable.Replace(f.path, record, 0o644); err != nil {
		return fmt.Errorf("cannot record the founding: %w: the replica's folder must be writable, and its disk have room", err)
	}
	f.Saved()
	f.due = true
	return nil
}

// observe shows the founding a link's event, and reports whether it used it up.
func (f *founder) observe(e *quic.Event) bool {
	switch {
	case f == nil || e.Peer >= len(f.Charter.Cards):
		return false
	case e.Kind == quic.Connected && e.Version >= wire.KindDealing.Version():
		f.Connected(e.Peer)
		f.due = true
	case e.Kind == quic.Disconnected:
		f.Disconnected(e.Peer)
	case e.Kind == quic.Frame && len(e.Frame.B) > 0 && wire.Kind(e.Frame.B[0]).Founding():
		f.Receive(e.Peer, e.Frame.B)
		e.Frame.Release()
		f.due = true
		return true
	case e.Kind == quic.Writable:
		f.due = true
	}
	return false
}

func (f *founder) flush(l *links) {
	if f == nil || !f.due {
		return
	}
	f.due = false
	f.Flush(func(peer int, m *wire.Message) bool {
		f.head = m.AppendHead(f.head[:0])
		return l.Send(peer, wire.LaneBlocks, f.head, m.Body)
	})
}

package mib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/protocol"
)

const tapeInterval = 32

// A tape has a letter for each entry: c for a control record, and t for any other.
type tape struct {
	mu       sync.Mutex
	letters  string
	restored bool
}

func (*tape) Admit([]byte) error       { return nil }
func (*tape) Applied() (uint64, error) { return 0, nil }
func (*tape) SnapshotInterval() uint64 { return tapeInterval }

func (a *tape) Apply(entries []Entry) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range entries {
		a.letters += map[bool]string{true: "c", false: "t"}[e.Control]
	}
	return nil
}

func (a *tape) Snapshot() (Snapshot, error) { return reel(a.letters), nil }

func (a *tape) Restore(_ uint64, state io.Reader) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	letters, err := io.ReadAll(state)
	a.letters, a.restored = string(letters), true
	return err
}

type reel string

func (r reel) Save(w io.Writer) error { _, err := io.WriteString(w, string(r)); return err }
func (reel) Close() error             { return nil }

type party struct {
	*Replica
	app  *tape
	card charter.Card
}

// A troupe runs parties until the test ends.
type troupe struct {
	*testing.T
	ctx context.Context
}

func (t troupe) check(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (t troupe) await(what string, done func() bool) {
	t.Helper()
	for ; !done(); time.Sleep(2 * time.Millisecond) {
		if t.ctx.Err() != nil {
			t.Fatal("it never came about that", what)
		}
	}
}

func (t troupe) start(dir string) *party {
	settings, err := config.LoadReplica(dir)
	t.check(err)
	p := &party{app: &tape{}, card: charter.Card{Address: settings.Listen, API: "http://" + settings.APIListen}}
	t.check(p.card.Sign(settings.Secret.Signing))
	p.Replica, err = Start(dir, Options{Application: p.app, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)).With("at", settings.Listen)})
	t.check(err)
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func (t troupe) newcomer(clusterDir string) *party {
	port, err := setup.FreeBasePort(1)
	t.check(err)
	dir := t.TempDir()
	_, err = setup.Keygen(setup.MemberOptions{Dir: dir, Address: fmt.Sprint("127.0.0.1:", port)})
	t.check(err)
	t.check(os.Link(filepath.Join(clusterDir, config.ClusterFile), filepath.Join(dir, config.ClusterFile)))
	return t.start(dir)
}

// commit returns the length of the log once some parties have applied a transaction.
func (t troupe) commit(tx []byte, at ...*party) uint64 {
	t.Helper()
	position, err := at[0].Submit(t.ctx, tx)
	t.check(err)
	for _, p := range at {
		t.check(p.WaitApplied(t.ctx, position.Index))
	}
	return position.Index + 1
}

func (t troupe) change(by, next []*party, seen uint64) {
	m := by[0].pipeline.Membership()
	spec, err := protocol.Lookup("beat")
	t.check(err)
	list := &charter.Charter{Protocol: spec, F: 1, Parameters: m.Chain.Latest().Parameters}
	list.Compression = charter.Zstd
	for _, p := range next {
		list.Cards = append(list.Cards, p.card)
	}
	proposed, err := by[0].pipeline.SubmitRecord(t.ctx, membership.Propose(m.Chain.Cluster(), m.Identity, m.Chain.Latest().Hash(), seen, list))
	t.check(err)
	for _, p := range by[1:] {
		t.check(p.WaitApplied(t.ctx, proposed.Index))
		_, err := p.pipeline.SubmitRecord(t.ctx, membership.Approve(m.Chain.Cluster(), p.pipeline.Membership().Identity, proposed.Index))
		t.check(err)
	}
}

// The founders have pruned the start of the log, and have no snapshot yet, so the change
// must wait until the newcomers can take the state over.
func TestApplicationOutlivesAllItsFounders(test *testing.T) {
	ctx, cancel := context.WithTimeout(test.Context(), 3*time.Minute)
	defer cancel()
	t, dir := troupe{test, ctx}, test.TempDir()
	port, err := setup.FreeBasePort(4)
	t.check(err)
	_, err = setup.Init(setup.Options{Dir: dir, Protocol: "beat", N: 4, BasePort: port, Profile: "small", RetainMB: 1})
	t.check(err)
	var founders, heirs []*party
	for i := range 4 {
		founders = append(founders, t.start(setup.ReplicaDir(dir, i)))
	}
	length := t.commit([]byte(membership.Prefix+"only looks like a record"), founders...)
	for slices.ContainsFunc(founders, func(p *party) bool { return p.pipeline.Ledger().State().FirstIndex == 0 }) {
		length = t.commit(append(fmt.Append(nil, length), make([]byte, 200<<10)...), founders...)
	}
	for range founders {
		heirs = append(heirs, t.newcomer(dir))
	}
	t.change(founders[:3], heirs, length)
	for _, p := range heirs {
		t.await("an heir waits for a snapshot", func() bool { return p.pipeline.Stats().State == "restoring" })
	}
	// One block each, which is more than a change that did not wait would leave room for.
	for founders[0].pipeline.Stats().Committed < tapeInterval {
		_, err := founders[0].Submit(ctx, fmt.Append(nil, "towards a snapshot ", founders[0].pipeline.Stats().Committed))
		if committed := founders[0].pipeline.Stats().Committed; err != nil && committed < tapeInterval {
			t.Fatalf("the handing over of the state is violated at index %d: %v", committed, err)
		}
	}
	for _, p := range founders {
		t.await("a founder retires", func() bool { return errors.Is(p.Err(), ErrRetired) })
	}

	var txs [][]byte
	for i := range tapeInterval {
		txs = append(txs, fmt.Append(nil, i, " is much like the others"))
	}
	t.check(heirs[0].WaitReady(ctx))
	_, err = heirs[0].SubmitBatch(ctx, txs)
	t.check(err)
	end := t.commit([]byte("the last"), heirs...)
	for i, p := range heirs {
		now, first := p.Members(), p.MembersAt(1)
		if got := p.app.letters; uint64(len(got)) != end || uint64(strings.Index(got, "ccc")) != length || got != heirs[0].app.letters || !p.app.restored {
			t.Errorf("heir %d has %s", i, got)
		}
		if now.Generation != 1 || now.Self != i || now.Replicas[i].Address != p.card.Address || p.MembersAt(now.FirstHeight-1).Generation != 0 ||
			first.Self != -1 || first.Replicas[i].Key != founders[i].card.Signing {
			t.Errorf("heir %d knows %+v, and before that %+v", i, now, first)
		}
		t.await("the heirs certify a snapshot of their own", func() bool { return p.applier.snapshots().Stats().Held.Height >= now.FirstHeight })
	}
	if heirs[0].pipeline.Stats().SavedBytes == 0 {
		t.Error("the new generation does not compress")
	}
}

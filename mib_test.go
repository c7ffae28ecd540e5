package mib_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/ledger/block"
)

const patience = 2 * time.Minute

var (
	quiet       = slog.New(slog.DiscardHandler)
	errJunk     = errors.New("junk is not welcome")
	errDiskFull = errors.New("the application's disk is full")
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// newCluster returns the folders of the smallest cluster, one of four replicas.
func newCluster(t *testing.T) (dirs []string, cluster *config.Cluster) {
	t.Helper()
	const n = 4
	port, err := setup.FreeBasePort(n)
	check(t, err)
	dir := t.TempDir()
	cluster, err = setup.Init(setup.Options{Dir: dir, Protocol: "beat", N: n, BasePort: port, Profile: "small"})
	check(t, err)
	for i := range n {
		dirs = append(dirs, setup.ReplicaDir(dir, i))
	}
	return dirs, cluster
}

func start(t *testing.T, dir string, o mib.Options) *mib.Replica {
	t.Helper()
	o.Logger = quiet
	r, err := mib.Start(dir, o)
	check(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func startAll(t *testing.T, dirs []string) (replicas []*mib.Replica) {
	t.Helper()
	for _, dir := range dirs {
		replicas = append(replicas, start(t, dir, mib.Options{}))
	}
	return replicas
}

// A journal is an application that lists what it applied, and fails on anything out of turn.
type journal struct {
	mu     sync.Mutex
	txs    []string
	failOn string
}

func (j *journal) Admit(tx []byte) error {
	if string(tx) == "junk" {
		return errJunk
	}
	return nil
}

func (j *journal) Apply(entries []mib.Entry) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range entries {
		if e.Index != uint64(len(j.txs)) || e.ID != block.TxID(e.Tx) || e.Height == 0 {
			return fmt.Errorf("given %+v after %d transactions", e.Position, len(j.txs))
		}
		if string(e.Tx) == j.failOn {
			return errDiskFull
		}
		j.txs = append(j.txs, string(e.Tx))
	}
	return nil
}

func (j *journal) Applied() (uint64, error) { return uint64(len(j.txs)), nil }

func submitAll(t *testing.T, r *mib.Replica, txs ...string) {
	t.Helper()
	for _, tx := range txs {
		_, err := r.Submit(patient(t), []byte(tx))
		check(t, err)
	}
}

func wantApplied(t *testing.T, r *mib.Replica, j *journal, txs ...string) {
	t.Helper()
	if err := r.WaitApplied(patient(t), uint64(len(txs)-1)); err != nil {
		t.Fatal(err, r.Err())
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if !slices.Equal(j.txs, txs) {
		t.Fatalf("applied %.10q, want %.10q", j.txs, txs)
	}
}

func TestApplicationResumesWhereItsStateEnds(t *testing.T) {
	dirs, _ := newCluster(t)
	others, app := startAll(t, dirs[1:]), &journal{failOn: "c"}
	r := start(t, dirs[0], mib.Options{Application: app})
	submitAll(t, r, "a", "b", "a")
	wantApplied(t, r, app, "a", "b")

	submitAll(t, others[0], "c", "d")
	if err := r.WaitApplied(patient(t), 2); !errors.Is(err, mib.ErrStopped) || !errors.Is(r.Err(), errDiskFull) {
		t.Fatalf("after a failed Apply: %v, %v", err, r.Err())
	}
	if _, err := r.Submit(patient(t), []byte("e")); !errors.Is(err, mib.ErrStopped) {
		t.Fatalf("submitting to a stopped replica: %v", err)
	}

	app = &journal{txs: []string{"a"}} // a crash lost "b"
	r = start(t, dirs[0], mib.Options{Application: app})
	wantApplied(t, r, app, "a", "b", "c", "d")
	check(t, r.Close())
	check(t, r.Close())

	check(t, os.RemoveAll(filepath.Join(dirs[0], config.DataFolder)))
	submitAll(t, others[0], "e")
	r = start(t, dirs[0], mib.Options{Application: app, Rejoin: true})
	wantApplied(t, r, app, "a", "b", "c", "d", "e")
}

func TestAdmissionIsLocal(t *testing.T) {
	dirs, _ := newCluster(t)
	others, app := startAll(t, dirs[1:]), &journal{}
	r := start(t, dirs[0], mib.Options{Application: app})
	if _, err := r.Submit(patient(t), []byte("junk")); !errors.Is(err, mib.ErrNotAdmitted) || !errors.Is(err, errJunk) {
		t.Errorf("Submit: %v", err)
	}
	response, err := http.Post(r.URL()+"/v1/tx", "", strings.NewReader("junk"))
	check(t, err)
	text, err := io.ReadAll(response.Body)
	check(t, errors.Join(err, response.Body.Close()))
	if response.StatusCode != http.StatusBadRequest || !strings.Contains(string(text), errJunk.Error()) {
		t.Errorf("POST: %d %s", response.StatusCode, text)
	}
	submitAll(t, others[0], "junk")
	wantApplied(t, r, app, "junk")
}

func TestStartRefusesClearlyAndLeavesNothingOpen(t *testing.T) {
	dirs, cluster := newCluster(t)
	wantRefusal := func(o mib.Options, mention string) {
		t.Helper()
		o.Logger = quiet
		if _, err := mib.Start(dirs[0], o); err == nil || !strings.Contains(err.Error(), mention) {
			t.Fatalf("want %q, got %v", mention, err)
		}
	}
	wantRefusal(mib.Options{Application: &journal{txs: []string{"from elsewhere"}}}, "applied 1 transactions but the ledger holds 0")
	holder, err := net.Listen("tcp", cluster.Members[0].Admin)
	check(t, err)
	wantRefusal(mib.Options{}, "admin_listen")
	check(t, holder.Close())
	check(t, start(t, dirs[0], mib.Options{}).Close())
}

func TestSubmitWithoutAQuorum(t *testing.T) {
	dirs, _ := newCluster(t)
	r := start(t, dirs[0], mib.Options{})
	for _, size := range []int{0, mib.MaxTxSize + 1} {
		if _, err := r.Submit(patient(t), make([]byte, size)); err == nil || !strings.Contains(err.Error(), "1 to 1048576 bytes") {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := r.Submit(brief, []byte("x")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with a deadline: %v", err)
	}
	time.AfterFunc(50*time.Millisecond, func() { _ = r.Close() })
	if _, err := r.Submit(patient(t), []byte("y")); !errors.Is(err, mib.ErrStopped) {
		t.Errorf("during Close: %v", err)
	}
}

package mib_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
)

func TestBatchesCommitInPartsAndInOrder(t *testing.T) {
	dirs, _ := newCluster(t)
	startAll(t, dirs[1:])
	app := &journal{}
	r := start(t, dirs[0], mib.Options{Application: app})

	// More than one submission holds, and than one block does.
	var txs [][]byte
	var want []string
	for i := range 66_000 {
		want = append(want, fmt.Sprint(i))
		txs = append(txs, []byte(want[i]))
	}
	positions, err := r.SubmitOrdered(patient(t), txs)
	check(t, err)
	for i, p := range positions {
		if p.Index != uint64(i) {
			t.Fatalf("transaction %d is at %+v", i, p)
		}
	}
	wantApplied(t, r, app, want...)

	again, err := r.SubmitBatch(patient(t), [][]byte{[]byte("new"), txs[7], []byte("new")})
	if err != nil || len(again) != 3 || again[0].Index != uint64(len(txs)) || again[1] != positions[7] || again[2] != again[0] {
		t.Errorf("a batch with repeats: %+v, %v", again, err)
	}
	done, err := r.SubmitBatch(patient(t), append(txs, []byte("junk")))
	if !errors.Is(err, errJunk) || len(done) != 65536 {
		t.Errorf("with junk in the second part: %d positions, %v", len(done), err)
	}
	if _, err := r.SubmitBatch(patient(t), [][]byte{[]byte("fine"), nil}); err == nil || !strings.Contains(err.Error(), "transaction 1:") {
		t.Errorf("with an empty transaction: %v", err)
	}
	if none, err := r.SubmitBatch(patient(t), nil); len(none) != 0 || err != nil {
		t.Errorf("an empty batch: %v, %v", none, err)
	}
}

func TestWaitReadySaysWhatIsMissingWhateverTheLogDoes(t *testing.T) {
	dirs, _ := newCluster(t)
	unread, log := io.Pipe()
	r, err := mib.Start(dirs[0], mib.Options{Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))})
	check(t, err)
	defer func() { _ = r.Close() }()
	defer func() { _ = unread.Close() }()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.WaitReady(ended); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), "no_quorum: 0 peers") {
		t.Errorf("alone: %v", err)
	}
	startAll(t, dirs[1:])
	check(t, r.WaitReady(patient(t)))
	submitAll(t, r, "a")

	check(t, errors.Join(r.Reload(), unread.Close(), r.Close()))
	if waited, reloaded := r.WaitReady(patient(t)), r.Reload(); !errors.Is(waited, mib.ErrStopped) || !errors.Is(reloaded, mib.ErrStopped) {
		t.Errorf("after Close: %v, %v", waited, reloaded)
	}
}

func TestStartsErrorsCanBeToldApart(t *testing.T) {
	dirs, cluster := newCluster(t)
	sentinels := []error{
		mib.ErrConfig, mib.ErrAddressInUse, mib.ErrLocked, mib.ErrNoData, mib.ErrForeignData, mib.ErrCorruptData, mib.ErrNewerData, mib.ErrApplication,
	}
	expect := func(want error, dir string, o mib.Options) {
		t.Helper()
		o.Logger = quiet
		_, err := mib.Start(dir, o)
		for _, sentinel := range sentinels {
			if errors.Is(err, sentinel) != errors.Is(want, sentinel) {
				t.Errorf("want only %q, got %v", want, err)
			}
		}
	}
	data := func(i int) string { return filepath.Join(dirs[i], config.DataFolder) }
	expect(mib.ErrConfig, t.TempDir(), mib.Options{})
	expect(mib.ErrApplication, dirs[0], mib.Options{Application: &journal{txs: []string{"from elsewhere"}}})
	expect(nil, dirs[0], mib.Options{Misbehave: "rudely"})

	udp, err := net.ListenPacket("udp", cluster.Members[0].Address)
	check(t, err)
	expect(mib.ErrAddressInUse, dirs[0], mib.Options{})
	tcp, err := net.Listen("tcp", cluster.Members[0].Admin)
	check(t, errors.Join(err, udp.Close()))
	expect(mib.ErrAddressInUse, dirs[0], mib.Options{})
	check(t, tcp.Close())

	start(t, dirs[0], mib.Options{})
	expect(mib.ErrLocked, dirs[0], mib.Options{})
	check(t, errors.Join(os.RemoveAll(data(1)), os.Rename(data(2), data(1))))
	expect(mib.ErrForeignData, dirs[1], mib.Options{})
	expect(mib.ErrNoData, dirs[2], mib.Options{})
	for text, want := range map[string]error{"mib ledger format 999\n": mib.ErrNewerData, "noise": mib.ErrCorruptData} {
		check(t, os.WriteFile(filepath.Join(data(3), "FORMAT"), []byte(text), 0o600))
		expect(want, dirs[3], mib.Options{})
	}
}

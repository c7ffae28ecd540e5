package client_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib"
	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/pipeline"
)

func TestAClientOutlivesEveryFounder(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, config.ClusterFile)
	founded := must(setup.Init(setup.Options{Dir: dir, Protocol: "beat", N: 4, BasePort: must(setup.FreeBasePort(4)), Profile: "small"}))
	start := func(folder string) *mib.Replica {
		r := must(mib.Start(folder, mib.Options{Logger: slog.New(slog.DiscardHandler)}))
		t.Cleanup(func() {
			if err := r.Close(); err != nil && !errors.Is(err, pipeline.ErrRetired) {
				t.Error(err)
			}
		})
		return r
	}
	var founders []*mib.Replica
	var secrets []*config.Replica
	for i := range 4 {
		secrets = append(secrets, must(config.LoadReplica(setup.ReplicaDir(dir, i))))
		founders = append(founders, start(setup.ReplicaDir(dir, i)))
	}
	next := &charter.Charter{Protocol: founded.Protocol, F: 1, Parameters: founded.Chain().Latest().Parameters}
	for range 4 {
		folder := t.TempDir()
		must(setup.Keygen(setup.MemberOptions{Dir: folder, Address: fmt.Sprint("127.0.0.1:", must(setup.FreeBasePort(1)))}))
		must(0, os.WriteFile(filepath.Join(folder, config.ClusterFile), founded.TOML(), 0o600))
		next.Cards = append(next.Cards, must(config.LoadCard(filepath.Join(folder, config.CardFile))))
		start(folder)
	}
	c := must(client.Open(file, client.Options{}))
	defer c.Close()
	first := c.Cluster()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()

	var followed []client.Entry
	var following sync.WaitGroup
	following.Go(func() {
		follower := must(client.Open(file, client.Options{}))
		defer follower.Close()
		for entry, err := range follower.Follow(ctx, 0) {
			if followed = append(followed, entry); err != nil || string(entry.Tx) == "last" {
				return
			}
		}
	})
	proposal := must(c.Submit(ctx, membership.Propose(founded.ID, secrets[0].Secret.Signing, founded.ID, 0, next)))
	for _, approver := range secrets[1:3] {
		must(c.Submit(ctx, membership.Approve(founded.ID, approver.Secret.Signing, proposal.Index)))
	}
	sequence, sent := c.NewSequence(), 0
	for ; c.Cluster().Generation() == 0; sent++ {
		must(sequence.Submit(ctx, [][]byte{fmt.Append(nil, "tx", sent)}))
	}
	last := must(sequence.Submit(ctx, [][]byte{[]byte("last")}))[0]
	following.Wait()
	for _, r := range founders {
		_ = r.Close() // checked at the end
	}

	if err := last.VerifyTx(first, []byte("last")); err != nil || len(last.Successions) != 1 || len(followed) != int(last.Index)+1 {
		t.Fatalf("followed %d of %d; the receipt has %d successions: %v", len(followed), last.Index+1, len(last.Successions), err)
	}
	plain := 0
	for _, entry := range followed[:last.Index] {
		if !entry.Control && string(entry.Tx) == fmt.Sprint("tx", plain) {
			plain++
		} else if !entry.Control {
			t.Fatalf("index %d holds %.20q", entry.Index, entry.Tx)
		}
	}
	refreshed := must(client.New(must(client.ParseCluster(c.Cluster().TOML())), client.Options{}))
	defer refreshed.Close()
	full := must(membership.DecodeGeneration(must(refreshed.FullGeneration(ctx, 1))))
	if again := must(refreshed.Receipt(ctx, proposal.Index)); plain != sent || again.Verify(first) != nil || len(full.Dealings) != 2 {
		t.Errorf("%d of %d transactions, and %d dealings", plain, sent, len(full.Dealings))
	}
}

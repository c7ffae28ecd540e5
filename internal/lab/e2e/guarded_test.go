package e2e

import (
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// guardedHosts have an authority and a token each. Only a folder for another host gets
// those, so its card is then signed again for the loopback address that it listens on.
func guardedHosts(t *testing.T, count int) (hosts []host) {
	dir, places := t.TempDir(), &config.Cluster{N: count}
	base, err := setup.FreeBasePort(count)
	check(t, err)
	for i := range count {
		folder, address := setup.ReplicaDir(dir, i), fmt.Sprint("127.0.0.1:", base+i)
		operate(t, "keygen", "--dir", folder, "--address", fmt.Sprint("member.invalid:", base+i), "--listen", "127.0.0.1")
		places.Members = append(places.Members, config.Member{Address: address, API: "https://" + address, Admin: fmt.Sprint("127.0.0.1:", base+i+300)})
		path := filepath.Join(folder, config.CardFile)
		card, err := config.LoadCard(path)
		check(t, err)
		card.Address, card.API = address, places.Members[i].API
		seed, err := hex.DecodeString(strings.Fields(readAll(t, filepath.Join(folder, config.KeyFile)))[3])
		check(t, err)
		check(t, card.Sign(ed25519.NewKeyFromSeed(seed)))
		check(t, os.WriteFile(path, config.CardTOML(&card), 0o644))
	}
	c := &cluster{Cluster: clustertest.Open(t, localcluster.Options{Setup: setup.Options{Dir: dir}, Places: places}), t: t}
	for i := range count {
		hosts = append(hosts, host{c, i})
	}
	return hosts
}

func TestMembersChangeOverTLSWithATokenEach(t *testing.T) {
	t.Setenv("MIB_TOKEN", "")
	h := guardedHosts(t, 5)
	c, newcomer := h[0].cluster, h[4]
	operate(t, "genesis", "--out", c.File(), "--protocol", "beat", "--duplicate-window", "131072", h[0].card(), h[1].card(), h[2].card(), h[3].card())
	var tokens []string
	for _, each := range h {
		check(t, os.WriteFile(each.memberFile(each.at, config.ClusterFile), []byte(readAll(t, c.File())), 0o644))
		tokens = append(tokens, readAll(t, each.memberFile(each.at, config.TokenFile)))
	}
	giveTokens := func(tokens []string) {
		check(t, os.WriteFile(filepath.Join(c.Dir(), config.TokenFile), []byte(strings.Join(tokens, "")), 0o600))
	}
	giveTokens(tokens)
	startHosts(h...)
	s := newConsortium(c)
	s.awaitProgress()
	allAnswer := func() bool {
		return !slices.ContainsFunc(s.sdk.Status(t.Context()), func(r client.ReplicaStatus) bool { return r.Err != nil || !r.Ready || r.Generation != 1 })
	}

	// Each operator's folder has its own token only.
	operate(t, "keygen", "--dir", h[1].dir(), "--next")
	id := s.propose(h[0], "--replace", "1="+h[1].card(), "--replace", "3="+newcomer.card())
	s.member(h[1], "approve", id)
	s.member(h[2], "approve", id)
	await(t, "the client trusts, and is admitted by, all of generation 1", allAnswer)
	h[3].awaitRetirement()

	// The host with the new identity renews its certificate, and is needed for a quorum.
	operate(t, "renew", "--dir", h[1].dir())
	c.stop(1)
	startHosts(h[1])
	await(t, "the client trusts the renewed certificate", allAnswer)
	operate(t, "member", "refresh", "--cluster", c.File())
	giveTokens(tokens[:4])
	outdated, err := client.Open(c.File(), client.Options{Logger: slog.New(slog.DiscardHandler), StallTimeout: clustertest.Patience})
	check(t, err)
	defer outdated.Close()
	for _, r := range outdated.Status(t.Context()) {
		if refused := r.Err != nil && strings.Contains(r.Err.Error(), "wants a token of its own"); refused != (r.Replica == 3) {
			t.Errorf("with the founders' tokens, replica %d gives %v", r.Replica, r.Err)
		}
	}
	c.stop(0)
	s.awaitProgress()
	s.endLoad()

	// A client that has only the newcomer's token finds each transaction once, where its receipt says.
	giveTokens(tokens[4:])
	reader, err := client.Open(c.File(), client.Options{Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	defer reader.Close()
	last, err := reader.Submit(t.Context(), []byte("last"))
	check(t, err)
	founders, err := client.LoadCluster(h[0].memberFile(0, config.ClusterFile))
	check(t, err)
	next := 0
	for entry, err := range reader.Read(t.Context(), 0) {
		if check(t, err); entry.Control || entry.Index == last.Index {
			continue
		}
		if next == len(s.receipts) || s.receipts[next].Index != entry.Index || string(entry.Tx) != string(loadTx(next)) {
			t.Fatalf("index %d holds %q in place of transaction %d", entry.Index, entry.Tx, next)
		}
		check(t, s.receipts[next].Verify(founders))
		next++
	}
	if next != len(s.receipts) {
		t.Errorf("the log has %d of %d transactions", next, len(s.receipts))
	}
}

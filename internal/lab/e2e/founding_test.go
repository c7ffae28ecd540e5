package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib"
	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
	"github.com/mibft/mib/protocol"
)

// operate runs a command that must succeed, and returns all that it prints.
func operate(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), clustertest.Binary(t), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("mib %s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

// newFounders does what n operators do before they start. The remote ones have
// cards that name another host, and so TLS and a token, but listen on loopback.
func newFounders(t *testing.T, protocolName string, n int, remote ...int) *cluster {
	dir := t.TempDir()
	base, err := setup.FreeBasePort(n)
	check(t, err)
	genesis := []string{"genesis", "--out", filepath.Join(dir, config.ClusterFile), "--protocol", protocolName, "--duplicate-window", "131072"}
	for i := range n {
		host := "127.0.0.1"
		if slices.Contains(remote, i) {
			host = "member.invalid"
		}
		operate(t, "keygen", "--dir", setup.ReplicaDir(dir, i), "--address", fmt.Sprint(host, ":", base+i), "--listen", "127.0.0.1")
		genesis = append(genesis, filepath.Join(setup.ReplicaDir(dir, i), config.CardFile))
	}
	operate(t, genesis...)
	return openFounders(t, dir, base)
}

// openFounders points cluster.toml at loopback ports, and gives each member a copy.
func openFounders(t *testing.T, dir string, base int) *cluster {
	path := filepath.Join(dir, config.ClusterFile)
	public, err := config.LoadCluster(path)
	check(t, err)
	for i, m := range public.Members {
		scheme, _, _ := strings.Cut(m.API, ":")
		address := fmt.Sprint("127.0.0.1:", base+i)
		public.Members[i] = config.Member{Address: address, API: scheme + "://" + address, Admin: fmt.Sprint("127.0.0.1:", base+i+300)}
	}
	check(t, os.WriteFile(path, public.TOML(), 0o644))
	for i := range public.N {
		check(t, os.WriteFile(filepath.Join(setup.ReplicaDir(dir, i), config.ClusterFile), public.TOML(), 0o644))
	}
	processes := clustertest.Open(t, localcluster.Options{Setup: setup.Options{Dir: dir}})
	return &cluster{Cluster: processes, t: t, acknowledged: map[string]types.Result{}}
}

func (c *cluster) memberFile(i int, name string) string { return filepath.Join(c.ReplicaDir(i), name) }

func TestEveryProtocolIsFoundedWithoutADealer(t *testing.T) {
	for _, spec := range protocol.All {
		t.Run(spec.Name, func(t *testing.T) {
			c, all := newFounders(t, spec.Name, spec.Resilience+1), first(spec.Resilience+1)
			c.start(all)
			c.commitFresh(all, 1)
			c.expectExactLog(all)
		})
	}
}

func TestFoundersStartInAnyOrderRestartAndLoseADisk(t *testing.T) {
	c, all := newFounders(t, "beat", 4), first(4)
	waitsFor := func(i int, replicas ...int) {
		await(t, fmt.Sprint(i, " waits for ", replicas), func() bool {
			s := c.status(i)
			return s.State == "founding" && !s.Ready && slices.Equal(s.WaitingFor, replicas)
		})
	}
	c.start([]int{3, 1})
	waitsFor(3, 0, 2)
	c.Kill(3)
	c.start([]int{0, 3})
	waitsFor(3, 2)
	expectWords(t, operate(t, "status", "--cluster", c.File(), "--timeout", "0"), "founding", "replica 3: waiting for the dealings of replica 2; no link to replica 2")

	// The last member is embedded in a program, which submits before there are keys.
	c.stop(0)
	embedded, err := mib.Start(c.ReplicaDir(2), mib.Options{Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(func() { _ = embedded.Close() })
	submitted := make(chan error, 1)
	go func() { _, err := embedded.Submit(t.Context(), []byte("early")); submitted <- err }()
	waitsFor(2, 0)
	c.Kill(1)
	c.start([]int{0, 1})
	check(t, <-submitted)
	check(t, embedded.Close())

	// From now on n−f are enough, also to start.
	c.Kill(all...)
	c.start([]int{0, 2, 3})
	c.commitFresh([]int{0, 2, 3}, 1)
	c.awaitQuiet([]int{0, 2, 3})

	// The identity is the whole secret. The rest comes from members that are running epochs.
	check(t, errors.Join(os.RemoveAll(c.dataDir(1)), os.RemoveAll(c.memberFile(1, config.FoundingFile))))
	for range 2 {
		check(t, c.Start(1))
		c.awaitFailure(1, "has founded the cluster before", "--rejoin")
	}
	c.start([]int{1}, "--rejoin")
	c.expectOneLog(all, 0)
	c.stop(0)
	c.commitFresh(all[1:], 1)
	c.expectAccused(all[1:])
	if report, err := c.verify(0); err != nil || report.Committed != 16 {
		t.Fatalf("mib verify: %+v, %v", report, err)
	}
}

func TestEachMemberHasItsOwnTokenAndAuthority(t *testing.T) {
	t.Setenv("MIB_TOKEN", "")
	c, all := newFounders(t, "beat", 4, first(4)...), first(4)
	c.start(all)
	var tokens []string
	for _, i := range all {
		tokens = append(tokens, readAll(t, c.memberFile(i, config.TokenFile)))
	}
	// A member's own folder has its own token only, which is enough to use the log.
	operate(t, "submit", "--cluster", c.ReplicaDir(2), "--timeout", "0", "hello")

	check(t, os.WriteFile(filepath.Join(c.Dir(), config.TokenFile), []byte(tokens[3]+tokens[0]+tokens[2]+tokens[1]), 0o600))
	receipt, backup := filepath.Join(t.TempDir(), "receipt.json"), filepath.Join(t.TempDir(), "backup")
	check(t, os.WriteFile(receipt, []byte(operate(t, "receipt", "--cluster", c.File(), "--timeout", "0", "--json", "0")), 0o600))
	operate(t, "receipt", "--cluster", c.File(), "--check", receipt, "--tx", "hello")
	operate(t, "backup", "--cluster", c.File(), "--timeout", "0", "--to", backup)
	operate(t, "verify", "--backup", backup)
	operate(t, "bench", "--cluster", c.File(), "--rate", "40", "--warmup", "0s", "--duration", "500ms")

	ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
	defer cancel()
	open := func(public *config.Cluster, token string) *client.Client {
		parsed, err := client.ParseCluster(public.TOML())
		check(t, err)
		sdk, err := client.New(parsed, client.Options{Token: token, StallTimeout: clustertest.Patience})
		check(t, err)
		t.Cleanup(sdk.Close)
		return sdk
	}
	wrong := open(c.Config, strings.TrimSpace(tokens[0])+"x")
	if _, err := wrong.Length(ctx); !errors.Is(err, client.ErrUnauthorized) {
		t.Errorf("with a wrong token for one member and none for the rest: %v", err)
	}
	swapped := *c.Config
	swapped.Members = slices.Clone(swapped.Members)
	swapped.Members[0], swapped.Members[1] = swapped.Members[1], swapped.Members[0]
	for _, s := range open(&swapped, strings.Join(tokens, " ")).Status(ctx) {
		if untrusted := s.Err != nil && strings.Contains(s.Err.Error(), "not trusted"); untrusted != (s.Replica < 2) || !untrusted && s.Err != nil {
			t.Errorf("with the addresses of 0 and 1 swapped, replica %d gives %v", s.Replica, s.Err)
		}
	}
}

func TestTheReleasedProgramRefusesAFoundedClusterByName(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), clustertest.Released(t), "status", "--cluster", filepath.Join(foundedFixture, config.ClusterFile)).CombinedOutput()
	if err == nil {
		t.Error("it succeeded")
	}
	expectWords(t, string(out), "format version 2 is newer", "upgrade mib")
}

const foundedFixture = "testdata/founded-1"

// Replica 3 stays down, so the others can only have their keys from their records.
func TestTheFilesOfAnEarlierFoundingStillRun(t *testing.T) {
	dir, running := filepath.Join(t.TempDir(), "cluster"), first(3)
	check(t, os.CopyFS(dir, os.DirFS(foundedFixture)))
	eachFile(t, dir, func(path string) error { return os.Chmod(path, 0o600) })
	operate(t, "receipt", "--cluster", dir, "--check", filepath.Join(dir, "receipt.json"), "--tx", fixtureFirst)
	base, err := setup.FreeBasePort(4)
	check(t, err)
	c := openFounders(t, dir, base)
	for i, m := range c.Config.Members {
		card, err := config.LoadCard(c.memberFile(i, config.CardFile))
		if err != nil || card != c.Config.Charter.Cards[i] {
			t.Fatalf("the card of replica %d is not the one in cluster.toml: %v", i, err)
		}
		path := c.memberFile(i, config.ReplicaFile)
		moved := strings.NewReplacer(card.Address, m.Address, card.Admin, m.Admin).Replace(readAll(t, path))
		check(t, os.WriteFile(path, []byte(moved), 0o600))
	}
	c.start(running, "--rejoin")
	c.commitFresh(running, 1)
	c.expectExactLog(running)
}

var newFoundedFixture = flag.String("new-founded-fixture", "", "write a founded cluster's files to this new `folder`")

func TestWriteAFoundedFixture(t *testing.T) {
	if *newFoundedFixture == "" {
		t.Skip("needs -new-founded-fixture")
	}
	c, all := newFounders(t, "beat", 4, 3), first(4)
	c.start(all)
	clustertest.WaitReady(t, c.Cluster)
	operate(t, "submit", "--cluster", c.File(), fixtureFirst)
	check(t, os.WriteFile(filepath.Join(c.Dir(), "receipt.json"), []byte(operate(t, "receipt", "--cluster", c.File(), "--json", "0")), 0o644))
	c.stop(all...)
	for _, i := range all {
		for _, path := range []string{c.LogFile(i), c.dataDir(i), c.memberFile(i, ".gitignore"), c.memberFile(i, config.ClusterFile)} {
			check(t, os.RemoveAll(path))
		}
	}
	check(t, os.CopyFS(*newFoundedFixture, os.DirFS(c.Dir())))
}

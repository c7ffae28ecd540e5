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
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// A host is one folder and its process, whatever its replica number is.
type host struct {
	*cluster
	at int
}

func (h host) dir() string  { return h.ReplicaDir(h.at) }
func (h host) card() string { return h.memberFile(h.at, config.CardFile) }

// consortium is a cluster whose members change while a client submits.
type consortium struct {
	t          *testing.T
	file       string // the first cluster.toml
	members    []host // by present number
	generation uint64
	sdk        *client.Client

	mu       sync.Mutex
	receipts []client.Receipt
	lastAck  time.Time
	pause    time.Duration // the longest between two acknowledgements
	endLoad  func()
}

// newConsortium takes running replicas, and starts the load.
func newConsortium(c *cluster) *consortium {
	s := &consortium{t: c.t, file: c.File(), lastAck: time.Now()}
	for i := range c.Config.N {
		s.members = append(s.members, host{c, i})
	}
	var err error
	s.sdk, err = client.Open(s.file, client.Options{Logger: slog.New(slog.DiscardHandler)})
	check(s.t, err)
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for i := 0; s.submit(i); i++ {
			select {
			case <-stop:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	}()
	s.endLoad = sync.OnceFunc(func() { close(stop); <-done })
	s.t.Cleanup(func() { s.sdk.Close(); s.endLoad() })
	return s
}

func loadTx(i int) []byte { return fmt.Appendf(nil, "load %d", i) }

func (s *consortium) submit(i int) bool {
	ctx, cancel := context.WithTimeout(context.Background(), clustertest.Patience)
	defer cancel()
	receipt, err := s.sdk.Submit(ctx, loadTx(i))
	if err != nil {
		if !errors.Is(err, client.ErrClosed) {
			s.t.Errorf("transaction %d: %v", i, err)
		}
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.receipts, s.pause, s.lastAck = append(s.receipts, receipt), max(s.pause, time.Since(s.lastAck)), time.Now()
	return true
}

// awaitProgress returns the longest pause since its last call.
func (s *consortium) awaitProgress() (pause time.Duration) {
	target := -1
	await(s.t, "the client's transactions commit", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		if target < 0 {
			target = len(s.receipts) + 2
		}
		pause, s.pause = max(pause, s.pause), 0
		return len(s.receipts) >= target
	})
	return pause
}

// newcomers makes folders as their operators would, and starts nothing.
func (s *consortium) newcomers(count int) (hosts []host) {
	dir := s.t.TempDir()
	base, err := setup.FreeBasePort(count)
	check(s.t, err)
	public := []byte(readAll(s.t, s.file))
	if s.generation > 0 {
		public = s.sdk.Cluster().TOML()
	}
	places := &config.Cluster{N: count}
	for i := range count {
		address := fmt.Sprint("127.0.0.1:", base+i)
		operate(s.t, "keygen", "--dir", setup.ReplicaDir(dir, i), "--address", address)
		check(s.t, os.WriteFile(filepath.Join(setup.ReplicaDir(dir, i), config.ClusterFile), public, 0o644))
		places.Members = append(places.Members, config.Member{Address: address, API: "http://" + address, Admin: fmt.Sprint("127.0.0.1:", base+i+300)})
	}
	c := &cluster{Cluster: clustertest.Open(s.t, localcluster.Options{Setup: setup.Options{Dir: dir}, Places: places}), t: s.t}
	for i := range count {
		hosts = append(hosts, host{c, i})
	}
	return hosts
}

func startHosts(hosts ...host) {
	for _, h := range hosts {
		h.start([]int{h.at})
	}
}

func (s *consortium) member(h host, command string, args ...string) string {
	s.t.Helper()
	return operate(s.t, append([]string{"member", command, "--dir", h.dir(), "--timeout", clustertest.Patience.String()}, args...)...)
}

func (s *consortium) propose(h host, flags ...string) string {
	s.t.Helper()
	out := s.member(h, "propose", append(flags, "--json")...)
	return decode[struct{ Change string }](s.t, []byte(out[strings.Index(out, "{"):])).Change
}

func (s *consortium) refuses(h host, words string, args ...string) {
	s.t.Helper()
	out, err := exec.CommandContext(s.t.Context(), clustertest.Binary(s.t), append(append([]string{"member"}, args...), "--dir", h.dir())...).CombinedOutput()
	if err == nil {
		s.t.Errorf("mib member %v succeeded", args)
	}
	expectWords(s.t, string(out), words)
}

func (s *consortium) awaitListed(words string) {
	s.t.Helper()
	await(s.t, "mib member list says: "+words, func() bool { return strings.Contains(operate(s.t, "member", "list", "--cluster", s.file), words) })
}

// change has the first n−f members propose and approve, and waits for the next ones.
func (s *consortium) change(next []host, flags ...string) {
	s.t.Helper()
	s.awaitProgress()
	status := s.members[0].status(s.members[0].at)
	id := s.propose(s.members[0], flags...)
	for _, h := range s.members[1 : status.N-status.F] {
		s.member(h, "approve", id)
	}
	s.awaitSwitch(next)
}

func (s *consortium) awaitSwitch(next []host) {
	s.t.Helper()
	approved := time.Now()
	s.generation++
	var status types.Status
	for i, h := range next {
		await(s.t, fmt.Sprint("replica ", i, " is in generation ", s.generation), func() bool {
			if !h.Running(h.at) {
				return true
			}
			status = h.status(h.at)
			return status.Generation == s.generation && status.Replica == i && status.Ready
		})
	}
	took := time.Since(approved)
	s.t.Logf("generation %d, %s with n=%d: %v from the last approval; the longest pause in commits was %v",
		s.generation, status.Protocol, status.N, took.Round(time.Millisecond), s.awaitProgress().Round(time.Millisecond))
	await(s.t, "the client has followed", func() bool { return s.sdk.Cluster().Generation() == s.generation })
	for _, h := range s.members {
		if !slices.ContainsFunc(next, func(n host) bool { return n.dir() == h.dir() }) && h.Running(h.at) {
			h.awaitRetirement()
		}
	}
	s.members = next
}

func (h host) awaitRetirement() {
	h.t.Helper()
	await(h.t, h.dir()+" has retired", func() bool { return !h.Running(h.at) })
	expectWords(h.t, h.ExitError(h.at).Error(), "exit status 0", "has retired")
	expectWords(h.t, operate(h.t, "run", "--dir", h.dir()), "has retired", "erased")
}

// finish checks that the log has each acknowledged transaction once, where its
// receipt says, and that the first cluster.toml verifies every receipt.
func (s *consortium) finish() {
	s.t.Helper()
	s.endLoad()
	first, err := client.LoadCluster(s.file)
	check(s.t, err)
	last := s.members[len(s.members)-1]
	log := readLog(s.t, last.URL(last.at), 0, s.receipts[len(s.receipts)-1].Index+1)
	for i, receipt := range s.receipts {
		if err := receipt.Verify(first); err != nil || string(log[receipt.Index].Tx) != string(loadTx(i)) {
			s.t.Fatalf("transaction %d is not at index %d: %v", i, receipt.Index, err)
		}
	}
	if loaded := slices.DeleteFunc(log, func(e types.Entry) bool { return !strings.HasPrefix(string(e.Tx), "load ") }); len(loaded) != len(s.receipts) {
		s.t.Fatalf("the log has %d of the client's %d transactions", len(loaded), len(s.receipts))
	}
	last.stop(last.at)
	_, err = last.verify(last.at)
	check(s.t, err)
}

func TestMembersChangeUnderLoadAndMistakesAreHarmless(t *testing.T) {
	c := newFounders(t, "beat", 4)
	c.start(first(4))
	s := newConsortium(c)
	m, fresh := s.members, s.newcomers(2)
	c.Kill(3) // its key is lost

	s.refuses(m[0], "n=3 is too few", "propose", "--remove", "3")
	s.refuses(m[0], "have the same signing key", "propose", "--add", m[1].card())
	s.refuses(m[0], "there is no replica 4", "propose", "--replace", "4="+fresh[0].card())
	await(t, "replica 0 misses replica 3", func() bool { return c.status(0).PeersConnected == 2 })
	expectWords(t, s.member(m[0], "propose", "--add", fresh[1].card()), "adds member", "warning: it leaves no fault to spare")

	// A rival, whose newcomer never starts, gets its approvals and blocks only itself.
	rival := s.propose(m[1], "--replace", "3="+fresh[1].card())
	s.member(m[0], "approve", rival)
	s.awaitListed("It waits for 1 more approvals, from replicas [2 3]")
	s.member(m[2], "approve", rival)
	s.awaitListed("[3] are unreachable")
	s.awaitProgress()
	s.member(m[2], "withdraw", rival)
	s.refuses(m[2], "for good", "approve", rival)

	startHosts(fresh[0])
	await(t, "the newcomer says that it waits", func() bool { return fresh[0].status(0).State == "waiting" })
	s.change([]host{m[0], m[1], m[2], fresh[0]}, "--replace", "3="+fresh[0].card())
	s.refuses(m[0], "is not open", "approve", rival)

	// One host takes a new identity while it runs, and another leaves.
	operate(t, "keygen", "--dir", m[1].dir(), "--next")
	startHosts(fresh[1])
	s.change([]host{m[1], m[2], fresh[0], fresh[1]}, "--replace", "1="+m[1].card(), "--remove", "0", "--add", fresh[1].card(), "--overlap", "2")
	if _, err := os.Stat(m[1].memberFile(1, config.NextKeyFile)); err == nil {
		t.Error("the old identity is not erased")
	}
	c.Kill(1)
	c.start([]int{1})
	clustertest.WaitReady(t, c.Cluster, 1)

	refreshed := filepath.Join(t.TempDir(), config.ClusterFile)
	check(t, os.WriteFile(refreshed, []byte(readAll(t, s.file)), 0o644))
	expectWords(t, operate(t, "member", "refresh", "--cluster", refreshed), "is at generation 2")
	expectWords(t, readAll(t, refreshed), fresh[1].URL(1))
	operate(t, "submit", "--cluster", refreshed, "--timeout", "0", "through the refreshed file")
	s.finish()
}

func TestAReleasedClusterChangesItsMembersAndOneUpgradesLate(t *testing.T) {
	c := &cluster{Cluster: clustertest.NewReleased(t, 6, "--duplicate-window", "131072"), t: t}
	c.start(first(6))
	s := newConsortium(c)
	s.awaitProgress()
	upgrade := func(i int) {
		c.stop(i)
		c.UseBinary(i, clustertest.Binary(t))
		c.start([]int{i})
		clustertest.WaitReady(t, c.Cluster, i)
	}
	for i := range 5 {
		upgrade(i)
	}
	s.refuses(s.members[0], "replica 5 stays, but gives no card", "propose")
	card, fresh := filepath.Join(t.TempDir(), "five.toml"), s.newcomers(1)
	check(t, os.WriteFile(card, []byte(operate(t, "member", "card", "--dir", c.ReplicaDir(5))), 0o644))
	startHosts(fresh...)
	id := s.propose(s.members[0], "--replace", "5="+card, "--add", fresh[0].card())
	for _, h := range s.members[1:5] {
		s.member(h, "approve", id)
	}
	await(t, "the others have switched", func() bool { return c.status(0).Generation == 1 })
	upgrade(5)
	s.awaitSwitch(append(s.members, fresh...))
	s.member(s.members[5], "approve", id) // too late, and harmless
	c.stop(0)
	s.awaitProgress()
	s.finish()
}

var longChanges = flag.Bool("long-changes", false, "grow a cluster to 16 replicas and shrink it, and print what each change takes")

func TestAClusterGrowsMovesShrinksAndOutlivesItsFounders(t *testing.T) {
	if !*longChanges {
		t.Skip("needs -long-changes")
	}
	c := newFounders(t, "beat", 4)
	c.start(first(4))
	s := newConsortium(c)
	grow := func(count int, flags ...string) {
		fresh := s.newcomers(count)
		startHosts(fresh...)
		for _, h := range fresh {
			flags = append(flags, "--add", h.card())
		}
		s.change(slices.Concat(s.members, fresh), flags...)
	}
	grow(2, "--protocol", "mib5")
	s.change(s.members, "--compression", "zstd")

	port, err := setup.FreeBasePort(1)
	check(t, err)
	address := fmt.Sprint("127.0.0.1:", port)
	c.stop(3)
	operate(t, "keygen", "--dir", c.ReplicaDir(3), "--next", "--address", address)
	c.Config.Members[3] = config.Member{Address: address, API: "http://" + address, Admin: fmt.Sprint("127.0.0.1:", port+300)}
	c.start([]int{3})
	s.change(s.members, "--replace", "3="+s.members[3].card())

	fresh, flags := s.newcomers(6), []string(nil)
	startHosts(fresh...)
	for i, h := range fresh {
		flags = append(flags, "--replace", fmt.Sprint(i, "=", h.card()))
	}
	s.change(fresh, flags...)
	grow(10, "--protocol", "mib7")
	s.change(s.members[12:], "--protocol", "beat", "--remove", "0,1,2,3,4,5,6,7,8,9,10,11")
	s.finish()
}

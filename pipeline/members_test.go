package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/protocol"
)

// party is one replica's folder and process, whatever its number is at present.
type party struct {
	*Replica
	c      *cluster
	config Config
	card   charter.Card
}

func (c *cluster) newParty(config Config) *party {
	p := &party{c: c, config: config, card: charter.Card{Address: config.Replica.Listen, API: "http://" + config.Replica.Listen}}
	if err := p.card.Sign(config.Replica.Secret.Signing); err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() {
		if p.Replica != nil {
			if err := p.Close(); err != nil && !errors.Is(err, ErrRetired) {
				c.t.Error(err)
			}
		}
	})
	return p
}

func (c *cluster) founders() (all []*party) {
	for i := range c.replicas {
		all = append(all, c.newParty(c.config(i)).start())
	}
	return all
}

func (c *cluster) newcomer() *party {
	port, err := setup.FreeBasePort(1)
	dir := c.t.TempDir()
	if err == nil {
		_, err = setup.Keygen(setup.MemberOptions{Dir: dir, Address: fmt.Sprint("127.0.0.1:", port)})
	}
	if err == nil {
		err = os.Link(filepath.Join(c.dir, config.ClusterFile), filepath.Join(dir, config.ClusterFile))
	}
	replica, loadErr := config.LoadReplica(dir)
	if err := cmp.Or(err, loadErr); err != nil {
		c.t.Fatal(err)
	}
	return c.newParty(Config{Replica: replica})
}

func (p *party) start() *party {
	var err error
	p.config.Logger = slog.New(slog.NewTextHandler(p.c.t.Output(), nil)).With("at", p.card.Address)
	if p.Replica, err = Start(p.config); err != nil {
		p.c.t.Fatal(err)
	}
	return p
}

func (p *party) sign(record func(cluster [32]byte, m Membership) []byte) (Position, error) {
	p.c.await("it is ready", func() bool { return p.Stats().State == stateReady })
	m := p.Membership()
	return p.SubmitRecord(p.c.ctx, record(m.Chain.Cluster(), m))
}

// change has the first of some members propose the next ones, and the others approve.
func (c *cluster) change(by []*party, name string, next ...*party) uint64 {
	c.t.Helper()
	spec, _ := protocol.Lookup(name)
	proposed, err := by[0].sign(func(cluster [32]byte, m Membership) []byte {
		list := &charter.Charter{Protocol: spec, F: 1, Parameters: m.Chain.Latest().Parameters}
		for _, p := range next {
			list.Cards = append(list.Cards, p.card)
		}
		return membership.Propose(cluster, m.Identity, m.Chain.Latest().Hash(), by[0].Stats().Committed, list)
	})
	for _, p := range by[1:] {
		if err == nil {
			c.await("it knows the change", func() bool { return p.Stats().Committed > proposed.Index })
			_, err = p.sign(func(cluster [32]byte, m Membership) []byte {
				return membership.Approve(cluster, m.Identity, proposed.Index)
			})
		}
	}
	if err != nil {
		c.t.Fatal(err)
	}
	return proposed.Index
}

func (c *cluster) awaitGeneration(number uint64, members ...*party) {
	c.t.Helper()
	for i, p := range members {
		c.await(fmt.Sprint("member ", i, " is ready in generation ", number), func() bool {
			s := p.Stats()
			return s.Generation == number && s.State == stateReady || p.Err() != nil
		})
		if m := p.Membership(); m.Self != i || p.Err() != nil {
			c.t.Fatalf("member %d has the number %d: %v", i, m.Self, p.Err())
		}
		c.commit(p.Replica, fmt.Sprint("generation ", number, " through ", i))
	}
}

func (c *cluster) awaitRetired(leavers ...*party) {
	c.t.Helper()
	for _, p := range leavers {
		if c.await("it retires", func() bool { return p.Err() != nil }); !errors.Is(p.Err(), ErrRetired) {
			c.t.Fatal(p.Err())
		}
	}
}

// write keeps transactions pending at a member until it is told to stop, and checks every answer.
func (c *cluster) write(p *party) (stop func()) {
	ctx, cancel := context.WithCancel(c.ctx)
	var writer sync.WaitGroup
	writer.Go(func() {
		for i, last := 0, uint64(0); ctx.Err() == nil; i++ {
			_, positions, err := submit(c.ctx, p.Replica, batchOf(fmt.Sprint("load ", i)), SubmitOptions{})
			if err != nil || i > 0 && positions[0].Index <= last {
				c.t.Errorf("transaction %d, after index %d: %v, %v", i, last, positions, err)
				return
			}
			last = positions[0].Index
		}
	})
	return func() { cancel(); writer.Wait() }
}

func TestMembersChangeUnderLoad(t *testing.T) {
	c := newCluster(t)
	first := c.founders()
	original := c.commit(first[0].Replica, "before any change")[0]
	stop := c.write(first[1])

	// One founder is away for two generations, of which the second lacks it.
	away := first[3]
	if err := away.Close(); err != nil {
		t.Fatal(err)
	}
	a, b := c.newcomer().start(), c.newcomer().start()
	if _, err := a.Reserve(8); !errors.Is(err, ErrNotMember) || a.Stats().State != "waiting" {
		t.Errorf("a newcomer is %s, and answers %v", a.Stats().State, err)
	}
	c.change(first[:3], "mib5", a, first[1], first[2], first[0], b, away)
	c.awaitGeneration(1, a, first[1], first[2], first[0], b)
	c.change([]*party{a, b, first[0], first[1], first[2]}, "beat", b, a, first[1], first[2])
	c.awaitGeneration(2, b, a, first[1], first[2])
	c.awaitRetired(first[0], away.start())
	stop()

	if err := a.Close(); err != nil {
		t.Fatal(err)
	}
	if again := c.commit(a.start().Replica, "before any change")[0]; again.Index != original.Index {
		t.Errorf("a repeat is at %d, and the transaction at %d", again.Index, original.Index)
	}
}

func TestEveryMemberIsReplacedAtOnce(t *testing.T) {
	c := newCluster(t)
	first, next := c.founders(), []*party{c.newcomer().start(), c.newcomer().start(), c.newcomer().start(), c.newcomer().start()}
	c.change(first[:3], "beat", next...)
	c.awaitGeneration(1, next...)
	c.awaitRetired(first...)

	late := c.newcomer().start() // with the first cluster.toml
	c.await("it asks for a refreshed file", func() bool { return strings.Contains(late.Stats().Unready, "refreshed cluster.toml") })
}

func TestAWrongAddressBlocksOnlyItsChange(t *testing.T) {
	c := newCluster(t)
	first, newcomer := c.founders(), c.newcomer().start()
	wrong := *newcomer
	wrong.card.Address = c.newcomer().card.Address
	if err := wrong.card.Sign(newcomer.config.Replica.Secret.Signing); err != nil {
		t.Fatal(err)
	}
	id := c.change(first[:3], "beat", append(slices.Clone(first), &wrong)...)
	c.await("the address is named", func() bool { return slices.Equal(first[0].Membership().Unreachable, []int{4}) })
	c.awaitGeneration(0, first...)
	if stored, err := first[1].Ledger().Membership(); err != nil || stored.Promise == nil || *stored.Promise != id {
		t.Errorf("an approver's ledger has the promise %v: %v", stored.Promise, err)
	}
	if _, err := first[0].sign(func(cluster [32]byte, m Membership) []byte { return membership.Approve(cluster, m.Identity, id+1) }); err == nil ||
		!strings.Contains(err.Error(), "not open") {
		t.Errorf("approving what is no change gave %v", err)
	}
	c.change(first[:3], "beat", append(slices.Clone(first), newcomer)...)
	c.awaitGeneration(1, append(first, newcomer)...)
}

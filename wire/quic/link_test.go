package quic

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"golang.org/x/time/rate"

	"github.com/mibft/mib/wire"
)

func TestAnyStartOrder(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 2, 0}} {
		t.Run(fmt.Sprint(order), func(t *testing.T) {
			t.Parallel()
			configs := cluster(t, 3)
			var nodes []*node
			for _, i := range order {
				nodes = append(nodes, startNode(t, configs[i]))
				time.Sleep(higherWaits + 50*time.Millisecond)
			}
			link(t, nodes...)
			for i, a := range nodes {
				for lane := range wire.LaneCount {
					exchange(t, a, nodes[(i+1)%3], lane, "forward")
					exchange(t, nodes[(i+1)%3], a, lane, "back")
				}
			}
		})
	}
}

func TestAddressForms(t *testing.T) {
	for name, form := range map[string]struct{ host, dial string }{
		"IPv6": {"::1", "[::1]"},
		"name": {"127.0.0.1", "localhost"},
	} {
		t.Run(name, func(t *testing.T) {
			configs := clusterOn(t, form.host, 2)
			for i := range configs {
				address := configs[i].Peers[1-i].Address
				configs[i].Peers[1-i].Address = form.dial + address[strings.LastIndex(address, ":"):]
			}
			nodes := linked(t, configs)
			exchange(t, nodes[0], nodes[1], wire.LaneShards, strings.Repeat("x", 100_000))
		})
	}
}

func TestEitherSideCanDial(t *testing.T) {
	for blind := range 2 {
		configs := cluster(t, 2)
		configs[blind].Peers[1-blind].Address = freeAddress(t, "127.0.0.1")
		nodes := linked(t, configs)
		exchange(t, nodes[blind], nodes[1-blind], wire.LaneVotes, "hello")
	}
}

func TestRestartIsNoticedWithoutTheIdleTimeout(t *testing.T) {
	for victim := range 2 {
		t.Run(fmt.Sprint("replica ", victim), func(t *testing.T) {
			t.Parallel()
			configs := cluster(t, 2)
			nodes := linked(t, configs)
			survivor := nodes[1-victim]
			old := survivor.session[victim]
			nodes[victim].kill()
			restarted := startNode(t, configs[victim])
			link(t, survivor, restarted)
			for _, e := range survivor.seen[Disconnected] {
				if _, idle := errors.AsType[*quicgo.IdleTimeoutError](e.Err); idle {
					t.Error("the old session had to time out")
				}
			}
			if survivor.Send(victim, old, wire.LaneVotes, nil, []byte("stale")) {
				t.Error("Send took a frame for the old session")
			}
			exchange(t, survivor, restarted, wire.LaneVotes, "fresh")
			if got := string(restarted.seen[Frame][0].Frame.B); got != "fresh" {
				t.Errorf("the first frame is %q", got)
			}
		})
	}
}

func TestStatelessResetEndsTheOldSession(t *testing.T) {
	configs := cluster(t, 2)
	configs[1].Peers[0].Address = freeAddress(t, "127.0.0.1") // so it cannot announce itself
	nodes := linked(t, configs)
	exchange(t, nodes[1], nodes[0], wire.LaneVotes, "before")
	nodes[1].kill()
	restarted := startNode(t, configs[1])
	exchange(t, nodes[0], restarted, wire.LaneVotes, strings.Repeat("after", 20))
	if _, reset := errors.AsType[*quicgo.StatelessResetError](nodes[0].seen[Disconnected][0].Err); !reset {
		t.Errorf("the session ended with %v", nodes[0].seen[Disconnected][0].Err)
	}
}

func TestSimultaneousDialsSettleOnThePreferredConnection(t *testing.T) {
	nodes := linked(t, cluster(t, 2))
	for range 3 {
		var dials sync.WaitGroup
		for i, n := range nodes {
			dials.Go(func() { n.forceDial(1 - i) })
		}
		dials.Wait()
		link(t, nodes...)
		if !nodes[0].peers[1].session.Load().preferred {
			t.Fatal("the higher index's connection won")
		}
	}
	exchange(t, nodes[0], nodes[1], wire.LaneVotes, "settled")
}

// forceDial dials although there is a session, and reports whether a new one began.
func (n *node) forceDial(peer int) bool {
	return n.connect(n.ctx, n.peers[peer], 0) == nil
}

func TestReconnectingIsRateLimited(t *testing.T) {
	nodes := linked(t, cluster(t, 2))
	nodes[0].peers[1].newSessions.SetLimit(rate.Inf)
	await(t, "a refusal", func() bool { return !nodes[0].forceDial(1) }, nodes...)
	await(t, "its log line", func() bool { return nodes[1].log.count(errTooFrequent.Error()) == 1 })
}

func TestCloseTellsThePeerAndFreesThePort(t *testing.T) {
	configs := cluster(t, 2)
	nodes := linked(t, configs)
	if _, err := Listen(configs[0]); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), configs[0].Listen+" is busy") {
		t.Errorf("a busy port gives %v", err)
	}
	if err := errors.Join(nodes[0].Close(), nodes[0].Close()); err != nil {
		t.Fatal(err)
	}
	await(t, "Disconnected", func() bool { return nodes[1].session[0] == 0 }, nodes[1])
	ends := nodes[1].seen[Disconnected]
	if err := ends[len(ends)-1].Err; !strings.Contains(err.Error(), errClosed.Error()) {
		t.Errorf("the session ended with %v", err)
	}
	link(t, startNode(t, configs[0]), nodes[1])
}

func TestBadConfig(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"not among":          func(c *Config) { c.Self = 2 },
		"secret key":         func(c *Config) { c.Key = testKey(9) },
		"has 3 bytes":        func(c *Config) { c.Peers[1].Key = c.Peers[1].Key[:3] },
		"same key":           func(c *Config) { c.Peers[1].Key = c.Peers[0].Key },
		"not host:port":      func(c *Config) { c.Peers[1].Address = "localhost" },
		"MaxFrame of lane 2": func(c *Config) { c.MaxFrame[2] = 0 },
		"QueueBytes":         func(c *Config) { c.QueueBytes = -1 },
		"WindowBytes":        func(c *Config) { c.WindowBytes = 1 },
		"cannot listen":      func(c *Config) { c.Listen = "127.0.0.1:99999" },
	} {
		c := cluster(t, 2)[0]
		spoil(&c)
		if _, err := Listen(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWildcardListener(t *testing.T) {
	configs := cluster(t, 2)
	release(configs[0].Listen)
	configs[0].Listen = strings.TrimPrefix(configs[0].Listen, "127.0.0.1")
	nodes := linked(t, configs)
	exchange(t, nodes[0], nodes[1], wire.LaneShards, strings.Repeat("x", 200_000))
	exchange(t, nodes[1], nodes[0], wire.LaneShards, strings.Repeat("y", 200_000))
}

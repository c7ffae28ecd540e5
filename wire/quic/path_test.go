package quic

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/delaynet"
	"github.com/mibft/mib/wire"
)

// What the IP and UDP headers take of an MTU.
const headers4, headers6 = 28, 48

// relayedPair links two replicas through a relay.
func relayedPair(t *testing.T, host string, path delaynet.Link) ([]*node, *delaynet.Network) {
	t.Helper()
	return relayed(t, clusterOn(t, host, 2), path)
}

func relayed(t *testing.T, configs []Config, path delaynet.Link) ([]*node, *delaynet.Network) {
	t.Helper()
	network, err := delaynet.New([]string{configs[0].Listen, configs[1].Listen}, delaynet.Uniform(path), 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = network.Close() })
	for i := range configs {
		configs[i].Peers[1-i].Address = network.Addresses(i)[1-i]
	}
	return linked(t, configs), network
}

// awaitPackets sends bulk data until the mean packet has at least this size.
func awaitPackets(t *testing.T, from, to *node, size uint64) {
	t.Helper()
	// Probes that are lost among bulk data could end the search too early.
	for i := range 100 {
		exchange(t, from, to, wire.LaneVotes, fmt.Sprint(size, i))
	}
	round := 0
	await(t, fmt.Sprint("packets of ", size, " bytes"), func() bool {
		s := from.peers[to.config.Self].session.Load()
		if s == nil {
			return false
		}
		before := s.conn.ConnectionStats()
		round, to.seen[Frame] = round+1, nil
		exchange(t, from, to, wire.LaneShards, fmt.Sprint(round, strings.Repeat("x", 500_000)))
		after := s.conn.ConnectionStats()
		return after.BytesSent-before.BytesSent > size*(after.PacketsSent-before.PacketsSent)
	})
}

func TestLinksFormOverANarrowHop(t *testing.T) {
	for host, headers := range map[string]int{"127.0.0.1": headers4, "::1": headers6} {
		t.Run(host, func(t *testing.T) {
			nodes, _ := relayedPair(t, host, delaynet.Link{MaxPacket: 1280 - headers})
			exchange(t, nodes[0], nodes[1], wire.LaneShards, strings.Repeat("x", 100_000))
			exchange(t, nodes[1], nodes[0], wire.LaneShards, strings.Repeat("y", 100_000))
		})
	}
}

func TestLinksRecoverWhenTheMTUFalls(t *testing.T) {
	t.Parallel()
	nodes, network := relayedPair(t, "127.0.0.1", delaynet.Link{MaxPacket: 1500 - headers4})
	awaitPackets(t, nodes[0], nodes[1], 1400)
	// One direction only, so that acknowledgements and keep-alives go on.
	if err := network.SetLink(0, 1, delaynet.Link{MaxPacket: 1340 - headers4}); err != nil {
		t.Fatal(err)
	}
	exchange(t, nodes[0], nodes[1], wire.LaneBlocks, strings.Repeat("z", 500_000))
	ends := slices.Concat(nodes[0].seen[Disconnected], nodes[1].seen[Disconnected])
	if !slices.ContainsFunc(ends, func(e Event) bool { return errors.Is(e.Err, errStalled) }) {
		t.Errorf("the stall was not noticed: %v", ends)
	}
	awaitPackets(t, nodes[0], nodes[1], 1260)
}

func TestQuietLinksAreKept(t *testing.T) {
	t.Parallel()
	configs := cluster(t, 4)
	configs[3].newestVersion = wire.OldestVersion // it sends no beats, and would refuse them
	nodes := linked(t, configs)
	nodes[0].Throttle(2, time.Hour)
	stuff(t, nodes[0], nodes[1], wire.LaneBlocks, 60_000, 20)
	sessions := func() (all []*session) {
		for _, n := range nodes {
			for _, p := range n.peers {
				all = append(all, p.session.Load())
			}
		}
		return all
	}
	before := sessions()
	time.Sleep(minStall + 2*watchInterval)
	if !slices.Equal(before, sessions()) {
		t.Error("a link that was idle, throttled or not being read was replaced")
	}
}

func TestWhatCountsAsAStall(t *testing.T) {
	const unread, never = -1, 0
	for name, test := range map[string]struct {
		bytes     [wire.LaneCount]int64 // between two looks
		roundTrip time.Duration
		after     time.Duration
	}{
		"all silent":            {after: minStall},
		"a long path":           {roundTrip: 500 * time.Millisecond, after: 6 * time.Second},
		"an absurd round trip":  {roundTrip: time.Hour, after: maxStall},
		"one lane among beats":  {bytes: [...]int64{4, 0, 4}, after: minStall},
		"votes behind blocks":   {bytes: [...]int64{0, 4, 1 << 20}, after: minStall},
		"beats only":            {bytes: [...]int64{4, 4, 4}, after: never},
		"starved by shards":     {bytes: [...]int64{4, 1 << 20, 0}, after: never},
		"behind an unread lane": {bytes: [...]int64{4, unread, 0}, after: never},
	} {
		var w watch
		var after time.Duration
		for now := watchInterval; now <= 2*maxStall && after == never; now += watchInterval {
			for lane, bytes := range test.bytes {
				w.readers[lane].waiting.Store(bytes != unread)
				w.readers[lane].bytes.Store(max(bytes, 0))
			}
			if w.look(test.roundTrip) {
				after = now
			}
		}
		if after != test.after {
			t.Errorf("%s: a stall after %v, want %v", name, after, test.after)
		}
	}
}

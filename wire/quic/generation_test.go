package quic

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/wire"
)

func TestOnlyOneGenerationLinks(t *testing.T) {
	configs := cluster(t, 2)
	configs[0].Generation = configs[0].Cluster // the first, as zero is
	nodes := linked(t, configs)
	switchTo := func(i int, generation byte) {
		if err := nodes[i].Close(); err != nil {
			t.Fatal(err)
		}
		configs[i].Generation = [32]byte{9, generation}
		nodes[i] = startNode(t, configs[i])
	}
	for generation := range byte(2) {
		switchTo(0, generation)
		await(t, "refusals", func() bool { return nodes[0].log.count("differs in generation") > 0 }, nodes...)
		if len(nodes[0].seen) > 0 || nodes[0].log.count("refused a connection")+nodes[1].log.count("refused a connection") > 0 {
			t.Fatalf("two generations linked, or raised an alarm: %v", nodes[0].seen)
		}
		switchTo(1, generation)
		link(t, nodes...)
	}
	if names := protocolNames(configs[0].withDefaults()); slices.ContainsFunc(names, func(name string) bool { return versionOf(name) == 1 }) {
		t.Errorf("a later generation offers %v", names)
	}
}

func TestResetsReachAcrossGenerations(t *testing.T) {
	configs := cluster(t, 2)
	nodes := linked(t, configs)
	exchange(t, nodes[1], nodes[0], wire.LaneVotes, "before")
	nodes[1].kill()
	configs[1].Generation = [32]byte{9}
	startNode(t, configs[1])
	nodes[0].send(1, wire.LaneVotes, make([]byte, 100))
	await(t, "the end of the session", func() bool { return nodes[0].session[1] == 0 }, nodes[0])
	ends := nodes[0].seen[Disconnected]
	if _, reset := errors.AsType[*quicgo.StatelessResetError](ends[len(ends)-1].Err); !reset {
		t.Errorf("the session ended with %v", ends[len(ends)-1].Err)
	}
}

func TestObserversDialInUnderOtherNumbers(t *testing.T) {
	configs := cluster(t, 3)
	for i := range configs {
		configs[i].Peers[1].Address, configs[i].Peers[2].Address = "", ""
	}
	// The second observer knows only the member and itself.
	configs[2].Self, configs[2].Peers = 1, slices.Delete(configs[2].Peers, 1, 2)
	member, observer := startNode(t, configs[0]), startNode(t, configs[2])
	await(t, "the link", func() bool { return member.session[2] != 0 && observer.session[0] != 0 }, member, observer)
	observer.send(0, wire.LaneVotes, []byte("hello"))
	await(t, "the frame", func() bool { return len(member.seen[Frame]) == 1 && member.seen[Frame][0].Peer == 2 }, member)
	if member.log.count("cannot link") > 0 {
		t.Error("the member dialled an observer")
	}
}

func TestCloseDeliversTheLastVotes(t *testing.T) {
	configs := cluster(t, 2)
	configs[0].goodbyeTimeout = patience
	configs[1].Peers[0].Address = "" // so that there is one session only
	nodes := linked(t, configs)
	const votes = 100
	for i := range votes {
		if !nodes[0].Send(1, nodes[0].session[1], wire.LaneVotes, fmt.Append(nil, i), make([]byte, 1000)) {
			t.Fatal("the queue is full")
		}
	}
	if err := nodes[0].Close(); err != nil {
		t.Fatal(err)
	}
	await(t, "the end of the session", func() bool { return nodes[1].session[0] == 0 }, nodes[1])
	if got, cause := len(nodes[1].seen[Frame]), nodes[1].seen[Disconnected][0].Err; got != votes || !strings.Contains(cause.Error(), "is stopping") {
		t.Errorf("%d of %d votes arrived before %q", got, votes, cause)
	}
}

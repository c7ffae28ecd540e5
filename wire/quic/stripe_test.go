package quic

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	quicgo "github.com/quic-go/quic-go"

	"github.com/mibft/mib/internal/lab/delaynet"
	"github.com/mibft/mib/wire"
)

// roomFor gives the replicas windows for so many stripes.
func roomFor(stripes int, configs []Config) []Config {
	for i := range configs {
		configs[i].WindowBytes = 4 * stripes * stripeWindow
	}
	return configs
}

// stripe has from ask for stripes, as its watchdog would, and waits for them.
func stripe(t *testing.T, from, to *node, count int) *session {
	t.Helper()
	s := from.peers[to.config.Self].session.Load()
	s.wantStripes(count)
	await(t, "the stripes", func() bool { return from.Stats(to.config.Self).Stripes >= count }, from, to)
	return s
}

// sendRandom checks that frames of many sizes arrive whole and in order.
func sendRandom(t *testing.T, from, to *node, seed byte) {
	t.Helper()
	random := rand.NewChaCha8([32]byte{seed})
	frames := make([][]byte, 60)
	for i := range frames {
		frames[i] = make([]byte, random.Uint64()%(1<<(i%20)))
		_, _ = random.Read(frames[i])
	}
	sent := 0
	to.seen[Frame] = nil
	await(t, "all frames", func() bool {
		for sent < len(frames) && from.send(to.config.Self, wire.LaneShards, frames[sent]) {
			sent++
		}
		return len(to.seen[Frame]) >= len(frames)
	}, from, to)
	if !slices.EqualFunc(to.seen[Frame], frames, func(e Event, want []byte) bool { return bytes.Equal(e.Frame.B, want) }) {
		t.Error("the frames differ")
	}
}

func TestStripesKeepOrderUnderLoss(t *testing.T) {
	nodes, _ := relayed(t, roomFor(4, cluster(t, 2)), delaynet.Link{Delay: time.Millisecond, Loss: 0.01})
	for i, from := range nodes {
		to := nodes[1-i]
		sendRandom(t, from, to, 1)
		s := stripe(t, from, to, 4)
		before, sentBefore := s.conn.ConnectionStats().BytesSent, from.Stats(1-i).BytesSent
		sendRandom(t, from, to, 2)
		if first, all := s.conn.ConnectionStats().BytesSent-before, from.Stats(1-i).BytesSent-sentBefore; first >= all {
			t.Errorf("the first connection carried %d bytes of %d", first, all)
		}
	}
}

func TestBacklogOnALongPathBringsStripes(t *testing.T) {
	t.Parallel()
	nodes, _ := relayed(t, roomFor(2, cluster(t, 2)), delaynet.Link{Delay: 100 * time.Millisecond})
	await(t, "a stripe", func() bool {
		nodes[0].send(1, wire.LaneShards, make([]byte, 50_000))
		return nodes[0].Stats(1).Stripes > 0
	}, nodes...)
	if idle := nodes[1].Stats(0).Stripes; idle != 0 {
		t.Errorf("the idle direction has %d stripes", idle)
	}
}

func TestDemandForStripes(t *testing.T) {
	const ms = time.Millisecond
	for name, test := range map[string]struct {
		least, smoothed, deviation time.Duration
		backlogEvery               int
		want                       int
	}{
		"held back":            {100 * ms, 110 * ms, 0, 1, maxStripes},
		"a short path":         {ms, ms, 0, 1, 0},
		"a full path":          {100 * ms, 180 * ms, 5 * ms, 1, 0},
		"a busy host":          {100 * ms, 180 * ms, 40 * ms, 1, maxStripes},
		"a backlog that lifts": {100 * ms, 100 * ms, 0, 2, 0},
	} {
		var d demand
		have := 0
		for look := range 100 {
			have += d.look(have, look%test.backlogEvery == 0, quicgo.ConnectionStats{MinRTT: test.least, SmoothedRTT: test.smoothed, MeanDeviation: test.deviation})
		}
		if have != test.want {
			t.Errorf("%s: %d stripes, want %d", name, have, test.want)
		}
	}
}

func TestStripesStayWithinTheWindow(t *testing.T) {
	for window := minWindowBytes; window < 100<<20; window += window / 7 {
		c := Config{WindowBytes: window}
		if sum := int(wire.LaneCount)*int(c.libraryConfig(noStreams).MaxStreamReceiveWindow) + c.stripeCount()*stripeWindow; sum > window {
			t.Errorf("windows of %d bytes, and the limit is %d", sum, window)
		}
	}

	nodes := linked(t, roomFor(2, cluster(t, 2)))
	sender, deaf, c := nodes[0], nodes[1], nodes[0].config
	stripe(t, sender, deaf, 2).wantStripes(maxStripes - 2)
	const size = 10_000
	// Each of the three streams may also hold a piece that it could not write.
	room := 2*c.QueueBytes + c.WindowBytes/2 + 3*maxPiece
	sent := stuff(t, sender, deaf, wire.LaneShards, size, room/size+2)
	await(t, "the stalled frames", func() bool { return len(deaf.seen[Frame]) == sent }, nodes...)
	if got := sender.Stats(1).Stripes; got != 2 {
		t.Errorf("%d stripes, with room for 2", got)
	}
}

func TestThrottleCoversStripes(t *testing.T) {
	nodes := linked(t, roomFor(2, cluster(t, 2)))
	stripe(t, nodes[0], nodes[1], 2)
	sendRandom(t, nodes[0], nodes[1], 1)
	const pause = 200 * time.Millisecond
	began := time.Now()
	nodes[1].Throttle(0, pause)
	exchange(t, nodes[0], nodes[1], wire.LaneShards, "late")
	if took := time.Since(began); took < pause {
		t.Errorf("the frame came after %v", took)
	}
}

// expectStripe lets one stripe join a session without telling the peer to dial it.
func expectStripe(s *session) { s.stripes.wanted.Add(1) }

// dialAs opens a connection from n, under a stripe's name.
func dialAs(t *testing.T, n, to *node, name string) *quicgo.Conn {
	t.Helper()
	identity, settings := n.identity.clientTLS(to.config.Self), n.config.libraryConfig(noStreams)
	identity.NextProtos, settings.MaxIncomingUniStreams = []string{name}, 1
	conn, err := n.endpoint.Dial(t.Context(), to.socket.LocalAddr(), identity, settings)
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func awaitClosed(t *testing.T, conn *quicgo.Conn) error {
	t.Helper()
	await(t, "the end of the connection", func() bool { return conn.Context().Err() != nil })
	return context.Cause(conn.Context())
}

func TestSessionAndStripesEndTogether(t *testing.T) {
	for _, first := range []string{"session", "stripe"} {
		t.Run(first, func(t *testing.T) {
			nodes := linked(t, cluster(t, 2))
			s := nodes[0].peers[1].session.Load()
			var conns []*quicgo.Conn
			for range 2 {
				expectStripe(s)
				conns = append(conns, dialAs(t, nodes[1], nodes[0], s.stripes.name))
			}
			await(t, "the stripes", func() bool { return nodes[0].Stats(1).Stripes == 2 })
			if first == "session" {
				nodes[1].Reconnect(0)
			} else {
				_ = conns[0].CloseWithError(codeClosed, "")
			}
			for _, conn := range append(conns, s.conn) {
				_ = awaitClosed(t, conn)
			}
			link(t, nodes...)
			sendRandom(t, nodes[0], nodes[1], 1)
		})
	}
}

func TestOnlyTheSessionsPeerAddsStripes(t *testing.T) {
	configs := cluster(t, 3)
	nodes := linked(t, configs)
	old := nodes[0].peers[1].session.Load()
	nodes[0].Reconnect(1)
	link(t, nodes...)
	s := nodes[0].peers[1].session.Load()
	refused := func(who string, from *node, name string) {
		t.Helper()
		err := awaitClosed(t, dialAs(t, from, nodes[0], name))
		if closed, ok := errors.AsType[*quicgo.ApplicationError](err); !ok || closed.ErrorCode != codeRefused || s.stripes.granted.Load() != 0 || !s.current() {
			t.Errorf("%s: %v", who, err)
		}
	}
	refused("not asked for", nodes[1], s.stripes.name)
	expectStripe(s)
	refused("an older session", nodes[1], old.stripes.name)
	refused("another member", nodes[2], s.stripes.name)

	twin := configs[1]
	twin.Listen, twin.Peers = freeAddress(t, "127.0.0.1"), slices.Clone(twin.Peers)
	twin.Peers[0].Address, twin.Peers[2].Address = "", ""
	refused("another process", startNode(t, twin), s.stripes.name)

	impostor := session{peer: s.peer, conn: s.conn, run: "another", stripes: stripes{name: s.stripes.name}}
	if _, _, err := nodes[0].dialStripe(&impostor); !errors.Is(err, errOtherProcess) {
		t.Errorf("dialling another process: %v", err)
	}
}

func TestStripeViolations(t *testing.T) {
	for name, test := range map[string]struct {
		lane wire.Lane
		data []byte
		want error
	}{
		"too many stripes":  {wire.LaneVotes, bytes.Repeat(wantStripe[:], maxStripes+1), errBadMark},
		"asking among bulk": {wire.LaneShards, wantStripe[:], errBadMark},
		"votes in pieces":   {wire.LaneVotes, inPieces[:], errBadMark},
		"pieces in pieces":  {wire.LaneShards, appendPiece(inPieces[:], 0, inPieces[:]), errBadMark},
		"an empty piece":    {wire.LaneShards, appendPiece(inPieces[:], 0, nil), errBadPiece},
		"a large frame":     {wire.LaneShards, appendPiece(inPieces[:], 0, appendPrefix(nil, 1<<20+1)), errFrameTooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			nodes := linked(t, cluster(t, 2))
			if _, err := nodes[0].peers[1].session.Load().streams[test.lane].Write(test.data); err != nil {
				t.Fatal(err)
			}
			await(t, "Violation", func() bool { return len(nodes[1].seen[Violation]) > 0 }, nodes...)
			if e := nodes[1].seen[Violation][0]; !errors.Is(e.Err, test.want) || e.Lane != test.lane {
				t.Errorf("got %+v", e)
			}
		})
	}
}

func TestMissingPieceIsAStall(t *testing.T) {
	t.Parallel()
	nodes := linked(t, cluster(t, 2))
	s := nodes[0].peers[1].session.Load()
	expectStripe(s)
	dialAs(t, nodes[1], nodes[0], s.stripes.name) // and never read
	await(t, "the stripe", func() bool { return nodes[0].Stats(1).Stripes == 1 })
	await(t, "the stall", func() bool {
		nodes[1].seen[Frame] = nil
		nodes[0].send(1, wire.LaneShards, make([]byte, 50_000))
		return slices.ContainsFunc(nodes[1].seen[Disconnected], func(e Event) bool { return errors.Is(e.Err, errStalled) })
	}, nodes...)
}

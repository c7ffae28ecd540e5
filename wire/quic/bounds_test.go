package quic

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/delaynet"
	"github.com/mibft/mib/wire"
)

// stuff sends until the peer has taken nothing for a while, and returns how many frames that was.
func stuff(t *testing.T, from, to *node, lane wire.Lane, size, atMost int) (sent int) {
	t.Helper()
	body, progress := make([]byte, size), time.Now()
	await(t, "back-pressure", func() bool {
		for from.send(to.config.Self, lane, body) {
			if sent, progress = sent+1, time.Now(); sent > atMost {
				t.Fatalf("%d frames of %d bytes were taken without a Poll", sent, size)
			}
		}
		return time.Since(progress) > 100*time.Millisecond
	}, from)
	return sent
}

// waiting counts a peer's unpolled frames on a lane.
func (n *node) waiting(peer int, lane wire.Lane) (frames int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, e := range n.events {
		if e.Kind == Frame && e.Peer == peer && e.Lane == lane {
			frames++
		}
	}
	return frames
}

func TestNeverReadingPeerPinsOnlyItsQueue(t *testing.T) {
	nodes := linked(t, cluster(t, 3))
	sender, deaf, c := nodes[0], nodes[1], nodes[0].config
	const size = 10_000
	room := (2*c.QueueBytes+c.WindowBytes/3)/size + 2
	sent := stuff(t, sender, deaf, wire.LaneShards, size, room) + stuff(t, sender, deaf, wire.LaneBlocks, size, room)
	if queued := sender.Stats(1).QueuedBytes; queued == 0 || queued > 2*c.QueueBytes {
		t.Errorf("%d bytes are queued", queued)
	}
	exchange(t, sender, nodes[2], wire.LaneShards, "others are served")

	// Votes pass the two stalled lanes, and more of them than any window holds.
	votes := 0
	await(t, "votes", func() bool {
		sender.send(1, wire.LaneVotes, make([]byte, size))
		votes += deaf.pollVotesOnly()
		return votes*size > 3*c.WindowBytes
	}, sender)

	await(t, "the stalled frames and Writable", func() bool {
		bulk := 0
		for _, e := range deaf.seen[Frame] {
			if e.Lane != wire.LaneVotes {
				bulk++
			}
		}
		return bulk == sent && sender.sawWritable(wire.LaneShards) && sender.sawWritable(wire.LaneBlocks)
	}, sender, deaf)
}

func (n *node) sawWritable(lane wire.Lane) bool {
	return slices.ContainsFunc(n.seen[Writable], func(e Event) bool { return e.Lane == lane })
}

// pollVotesOnly discards replica 0's votes and renews the credit of that lane alone.
func (n *node) pollVotesOnly() (frames int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	before := len(n.events)
	n.events = slices.DeleteFunc(n.events, func(e Event) bool { return e.Kind == Frame && e.Lane == wire.LaneVotes })
	n.peers[0].unpolled[wire.LaneVotes] = 0
	n.peers[0].credit.Broadcast()
	return before - len(n.events)
}

func TestFloodOfTinyFramesIsPushedBack(t *testing.T) {
	nodes := linked(t, cluster(t, 3))
	victim, c := nodes[2], nodes[2].config
	stuff(t, nodes[0], victim, wire.LaneVotes, 1, c.QueueBytes+c.WindowBytes)
	nodes[1].send(2, wire.LaneVotes, []byte("honest"))
	await(t, "the other peer's frame", func() bool { return victim.waiting(1, wire.LaneVotes) == 1 })
	if got := victim.waiting(0, wire.LaneVotes); got > c.QueueBytes/minCharge {
		t.Errorf("%d frames of the flood wait for Poll", got)
	}
}

func TestLossOfAStalledSessionIsNoticed(t *testing.T) {
	nodes := linked(t, cluster(t, 2))
	for lane := range wire.LaneCount {
		stuff(t, nodes[0], nodes[1], lane, 60_000, 20)
	}
	if err := nodes[0].Close(); err != nil {
		t.Fatal(err)
	}
	await(t, "the end of the session", func() bool { return !nodes[1].Stats(0).Connected })
}

func TestFramingViolations(t *testing.T) {
	for name, test := range map[string]struct {
		commit func(*session) error
		want   error
	}{
		"one byte too large": {func(s *session) error {
			return s.streams[wire.LaneShards].TryWriteAll(binary.BigEndian.AppendUint32(nil, 1<<20+1))
		}, errFrameTooLarge},
		"4 GiB":  {func(s *session) error { return s.streams[wire.LaneShards].TryWriteAll([]byte{255, 255, 255, 255}) }, errFrameTooLarge},
		"closed": {func(s *session) error { return s.streams[wire.LaneShards].Close() }, errLaneClosed},
		"reset":  {func(s *session) error { s.streams[wire.LaneShards].CancelWrite(1); return nil }, errLaneClosed},
	} {
		t.Run(name, func(t *testing.T) {
			nodes := linked(t, cluster(t, 2))
			if err := test.commit(nodes[0].peers[1].session.Load()); err != nil {
				t.Fatal(err)
			}
			await(t, "Violation", func() bool { return len(nodes[1].seen[Violation]) > 0 }, nodes...)
			if e := nodes[1].seen[Violation][0]; !errors.Is(e.Err, test.want) || e.Lane != wire.LaneShards || nodes[1].session[0] == e.Session {
				t.Errorf("got %+v, and session %d is open", e, nodes[1].session[0])
			}
			exchange(t, nodes[0], nodes[1], wire.LaneShards, "in a new session")
		})
	}
}

func TestSendKeepsMaxFrame(t *testing.T) {
	nodes := linked(t, cluster(t, 2))
	if nodes[0].send(1, wire.LaneShards, make([]byte, 1<<20+1)) || nodes[0].log.count("above the lane's limit") != 1 {
		t.Error("an oversized frame was not refused and logged")
	}
	exchange(t, nodes[0], nodes[1], wire.LaneShards, string(make([]byte, 1<<20))) // above every queue and window
	exchange(t, nodes[0], nodes[1], wire.LaneShards, "")
	want := uint64(1<<20 + 2*prefixSize)
	await(t, "the byte counts", func() bool { return nodes[0].Stats(1).BytesSent == want && nodes[1].Stats(0).BytesReceived == want })
}

func TestThrottle(t *testing.T) {
	nodes := linked(t, cluster(t, 3))
	const pause = 200 * time.Millisecond
	began := time.Now()
	nodes[2].Throttle(0, pause)
	nodes[2].Throttle(0, time.Nanosecond) // does not shorten it
	exchange(t, nodes[0], nodes[2], wire.LaneVotes, "late")
	if took := time.Since(began); took < pause {
		t.Errorf("the frame came after %v", took)
	}
	nodes[2].Throttle(0, time.Hour) // holds up neither others nor Close
	nodes[0].send(2, wire.LaneVotes, []byte("never"))
	exchange(t, nodes[1], nodes[2], wire.LaneVotes, "prompt")
}

func TestFramesSurviveLossAndPartition(t *testing.T) {
	nodes, network := relayedPair(t, "127.0.0.1", delaynet.Link{Delay: time.Millisecond, Loss: 0.01})
	random := rand.NewChaCha8([32]byte{1})
	frames := make([][]byte, 200)
	for i := range frames {
		frames[i] = make([]byte, random.Uint64()%(1<<(i%18)))
		_, _ = random.Read(frames[i])
	}
	network.Partition(0)
	time.AfterFunc(50*time.Millisecond, func() { network.Partition() })
	sent := 0
	await(t, "all frames", func() bool {
		for sent < len(frames) && nodes[0].send(1, wire.LaneShards, frames[sent]) {
			sent++
		}
		return len(nodes[1].seen[Frame]) >= len(frames)
	}, nodes...)
	if !slices.EqualFunc(nodes[1].seen[Frame], frames, func(e Event, want []byte) bool { return bytes.Equal(e.Frame.B, want) }) {
		t.Error("the frames differ")
	}
	if network.Stats(0, 1).Dropped == 0 {
		t.Error("no packet was lost")
	}
}

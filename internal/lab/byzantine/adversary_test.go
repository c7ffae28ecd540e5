package byzantine

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// What each mode does to a cluster is tested in package sim.

type recorder struct {
	full   bool
	frames [wire.LaneCount][][]byte
}

func (r *recorder) Send(_ int, lane wire.Lane, head, body []byte) bool {
	if !r.full {
		r.frames[lane] = append(r.frames[lane], append(bytes.Clone(head), body...))
	}
	return !r.full
}

func wrap(t *testing.T, mode string, inner core.Network) (*Adversary, error) {
	t.Helper()
	random := rand.NewChaCha8([32]byte{})
	public, secrets, err := keys.Deal(6, 1, random)
	if err != nil {
		t.Fatal(err)
	}
	return Wrap(mode, &core.Config{
		Params: core.Params{Protocol: protocol.All[1], N: 6, F: 1, Overlap: 4, MaxBatch: mempool.Limit{Txs: 16384, Bytes: 2 << 20}},
		Suite:  threshold.New([32]byte{}, public, secrets[0], random), Random: rand.New(random),
	}, inner)
}

func TestUnknownModeListsTheKnownOnes(t *testing.T) {
	if _, err := wrap(t, "sulk", &recorder{}); err == nil || !strings.Contains(err.Error(), strings.Join(Modes(), ", ")) {
		t.Errorf("got %v", err)
	}
}

// Were a refusal hidden, the core would never send those messages again.
func TestFullLinkShowsThroughEveryMode(t *testing.T) {
	status := wire.Status{Height: 1}.Message()
	for _, mode := range SimulatedModes() {
		a, err := wrap(t, mode, &recorder{full: true})
		if err != nil {
			t.Fatal(err)
		}
		if sent := a.Send(1, wire.LaneVotes, status.Append(nil), nil); sent != (mode == "silent") {
			t.Errorf("%s reports %v for a full link", mode, sent)
		}
	}
}

// A frame above the transport's limit would end the connection, and the flood.
func TestFloodIsLargeAndWellFormed(t *testing.T) {
	links := &recorder{}
	a, err := wrap(t, "flood", links)
	if err != nil || !a.Ticks() {
		t.Fatal("no flood:", err)
	}
	a.Tick()
	messages := 0
	for _, frame := range links.frames[wire.LaneVotes] {
		if len(frame) > 2*packetBytes {
			t.Errorf("a frame of votes has %d bytes", len(frame))
		}
		for range Messages(frame) {
			messages++
		}
	}
	if want := 5 * (floodMessages + 1); messages != want || len(links.frames[wire.LaneShards]) != 5 {
		t.Errorf("one tick sent %d small messages and %d shards, want %d and 5", messages, len(links.frames[wire.LaneShards]), want)
	}
}

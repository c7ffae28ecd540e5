// Package byzantine makes a replica misbehave, for tests of the others.
//
// An Adversary sits between an unchanged core and its network, and rewrites,
// drops or invents messages. It holds that one replica's keys and no others.
// A Scheduler is the network's side of an attack: it only delays.
package byzantine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/rbc"
	"github.com/mibft/mib/wire"
)

const (
	// These keep frames within what a peer's transport admits on each lane.
	smallBodyBytes = 2 << 10
	packetBytes    = 32 << 10
)

// mode is one way to misbehave. Its install sets the adversary's hooks.
type mode struct {
	name      string
	install   func(*Adversary)
	ticks     bool // it speaks of its own accord
	shards    bool // it works on shards, so its core is to send nothing whole
	simulated bool // it remembers without bound, reads the disk or needs an application, so it is not for "mib run"
}

var modes = []mode{
	{name: "silent", install: silent},
	{name: "split-votes", install: splitVotes},
	{name: "equivocate", install: equivocate, shards: true},
	{name: "bad-shards", install: badShards, shards: true},
	{name: "bad-shares", install: badShares},
	{name: "flood", install: flood, ticks: true},
	{name: "force-backup", install: forceBackup},
	{name: "bad-ciphertexts", install: badCiphertexts, shards: true},
	{name: "bad-batches", install: badBatches, shards: true},
	{name: "false-height", install: falseHeight},
	{name: "forge-blocks", install: forgeBlocks},
	{name: "stall-blocks", install: stallBlocks},
	{name: "hand-over-flood", install: handOverFlood, ticks: true},
	{name: "hand-over-to-all", install: handOverToAll, ticks: true},
	{name: "fetch-flood", install: fetchFlood, ticks: true},
	{name: "empty-epochs", install: emptyEpochs, ticks: true, shards: true},
	{name: "late-proposal", install: lateProposal, ticks: true, shards: true},
	{name: "junk-witnesses", install: junkWitnesses, ticks: true, shards: true},
	{name: "withhold", install: withhold},
	{name: "equivocate-whole", install: equivocateWhole},
	{name: "forge-lists", install: forgeLists},
	{name: "stall-lists", install: stallLists},
	{name: "false-retention", install: falseRetention},
	{name: "false-rollback", install: falseRollback, simulated: true},
	{name: "replay", install: replay, simulated: true, shards: true},
	{name: "forge-snapshots", install: forgeSnapshots, simulated: true},
	{name: "forge-chunks", install: forgeChunks, simulated: true},
	{name: "stall-chunks", install: stallChunks, simulated: true},
}

// Modes lists the modes that work on a real replica.
func Modes() (names []string) {
	for _, m := range modes {
		if !m.simulated {
			names = append(names, m.name)
		}
	}
	return names
}

// SimulatedModes lists all modes, including those for the simulator alone.
func SimulatedModes() (names []string) {
	for _, m := range modes {
		names = append(names, m.name)
	}
	return names
}

// Ticks reports whether a mode needs Adversary.Tick.
func Ticks(name string) bool {
	return slices.ContainsFunc(modes, func(m mode) bool { return m.name == name && m.ticks })
}

// Adversary is a core.Network that lies. Like the core, it serves one goroutine.
type Adversary struct {
	cfg    core.Config
	q      protocol.Quorum
	code   *rbc.Code
	inner  core.Network
	random *rand.Rand

	rewrite  func(m wire.Message) // calls emit for whatever goes out instead
	tick     func()
	overhear func(m wire.Message)

	to         int // the peer being written to
	from       int // the peer being overheard
	packet     []byte
	refused    bool
	stable     uint64 // from the core's last Status
	peerStable []uint64
	ticks      int
}

// Wrap puts an adversary in front of a replica's network, and fits the config of
// its core to the mode. Adversaries stack.
func Wrap(name string, cfg *core.Config, inner core.Network) (*Adversary, error) {
	for _, m := range modes {
		if m.name != name {
			continue
		}
		q := cfg.Protocol.Quorum(cfg.N, cfg.F)
		code, err := rbc.NewCode(cfg.Protocol.Broadcast, q, cfg.MaxBatch.Bytes+cfg.Suite.Overhead())
		if err != nil {
			return nil, err
		}
		random := rand.New(rand.NewPCG(cfg.Random.Uint64(), cfg.Random.Uint64()))
		cfg.AlwaysShards = cfg.AlwaysShards || m.shards
		a := &Adversary{cfg: *cfg, q: q, code: code, inner: inner, random: random, peerStable: make([]uint64, cfg.N)}
		a.rewrite = a.emit
		m.install(a)
		return a, nil
	}
	return nil, fmt.Errorf("unknown way to misbehave %q: choose one of %s", name, strings.Join(Modes(), ", "))
}

// Send passes on what the mode makes of a frame.
func (a *Adversary) Send(peer int, lane wire.Lane, head, body []byte) bool {
	frame := wire.CopyBuffer(head, body)
	defer frame.Release()
	return a.writeTo(peer, func() {
		for m := range Messages(frame.B) {
			if m.Kind == wire.KindStatus {
				a.stable = m.Status().Stable
			}
			a.rewrite(m)
		}
	})
}

// Ticks reports whether Tick does anything.
func (a *Adversary) Ticks() bool { return a.tick != nil }

// Tick lets the adversary speak unprompted. Call it about every millisecond.
func (a *Adversary) Tick() {
	if a.tick != nil {
		a.ticks++
		a.writeToAll(a.tick)
	}
}

// Overhear shows the adversary a frame that its replica has received.
func (a *Adversary) Overhear(from int, frame []byte) {
	a.from = from
	for m := range Messages(frame) {
		if m.Kind == wire.KindStatus {
			a.peerStable[from] = m.Status().Stable
		}
		if a.overhear != nil {
			a.overhear(m)
		}
	}
}

// writeTo sends a peer what write emits, and reports whether all of it fitted.
func (a *Adversary) writeTo(peer int, write func()) bool {
	a.to, a.refused = peer, false
	write()
	a.flush()
	return !a.refused
}

func (a *Adversary) writeToAll(write func()) {
	for peer := range a.cfg.N {
		if peer != a.cfg.Self {
			a.writeTo(peer, write)
		}
	}
}

func (a *Adversary) emit(m wire.Message) {
	switch {
	case m.Kind == wire.KindIDs || m.Kind == wire.KindBlocks:
		a.send(wire.LaneBlocks, m.AppendHead(nil), m.Body)
	case len(m.Body) > smallBodyBytes:
		a.send(wire.LaneShards, m.AppendHead(nil), m.Body)
	default:
		if a.packet = m.Append(a.packet); len(a.packet) >= packetBytes {
			a.flush()
		}
	}
}

func (a *Adversary) flush() {
	if len(a.packet) > 0 {
		a.send(wire.LaneVotes, a.packet, nil)
		a.packet = a.packet[:0]
	}
}

func (a *Adversary) send(lane wire.Lane, head, body []byte) {
	if !a.inner.Send(a.to, lane, head, body) {
		a.refused = true
	}
}

package sim

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/protocol"
)

// Scenario is everything that decides a run.
type Scenario struct {
	Seed uint64
	core.Params
	Depth          int
	FetchBytes     int
	UnvouchedBytes int    // 0 for plenty
	QueueBytes     int    // of one lane of one link; 0 for no limit
	Retain         uint64 // stable blocks kept beyond the least, plus one; 0 keeps all
	RealCrypto     bool
	ShortLinks     bool // the replicas are told so, whatever the profile
	NoHandOver     bool
	Probe          bool // the healed cluster is to show that it is as quick as ever

	Archives     protocol.Set // keep all the same
	PreferBlocks protocol.Set // as archives and applications do
	AlwaysShards protocol.Set // send as the paper does
	OldLinks     protocol.Set // speak version 1 of the links, as released replicas do

	Snapshots Snapshots

	Profile   Profile
	Scheduler string // "", CoinScheduler or HoldBackScheduler
	Victim    int    // a correct replica: that of HoldBackScheduler, and of the probe

	Adversaries []Adversary
	Faults      []Fault
	Damage      []Damage
	Requests    []Request
}

// The schedulers.
const (
	CoinScheduler     = "coin"
	HoldBackScheduler = "hold-back"
)

// Adversary is a replica that counts among the f.
type Adversary struct {
	Replica int
	Modes   []string        // of package byzantine, or those below
	Ticks   []time.Duration // when it speaks of its own accord
}

// The ways to be faulty that are a matter of the machine, not of messages.
const (
	Stopped    = "stopped"     // never starts
	NeverReads = "never-reads" // sends, but takes nothing off its links
	LostDisk   = "lost-disk"   // comes back from every crash with an empty disk
	RolledBack = "rolled-back" // comes back from every crash with an earlier copy of its disk
)

// FaultKind is a mishap that any number of correct replicas may suffer.
type FaultKind string

// The mishaps.
const (
	Crash FaultKind = "crash" // the replicas lose power, and restart
	Cut   FaultKind = "cut"   // their connections to the others drop, and cannot be redialled
	Stall FaultKind = "stall" // those connections stay up and carry nothing
)

// Fault is a mishap that starts At and is over For later.
type Fault struct {
	Kind     FaultKind
	Replicas protocol.Set
	At, For  time.Duration
	// Aim is how long it may wait for one of the replicas to be writing to its disk.
	Aim time.Duration
}

// Request is a client's submission of new transactions. It is tried again
// elsewhere only if a replica crashes, is faulty or says that it is too old.
type Request struct {
	At           time.Duration
	To           protocol.Set
	Txs, TxBytes int
	Source       uint64 // its connection, or 0
	Private      bool
	// RepeatAt, unless 0, is when the client submits it once more, to any replica.
	RepeatAt time.Duration
}

func (s *Scenario) unvouchedBytes() int { return cmp.Or(s.UnvouchedBytes, 1<<30) }

// healedAt is when the last fault is over and the last request under way.
func (s *Scenario) healedAt() (at time.Duration) {
	for _, f := range s.Faults {
		at = max(at, f.At+f.Aim+f.For)
	}
	for _, hit := range s.Damage {
		at = max(at, hit.At)
	}
	for _, a := range s.Adversaries {
		for _, tick := range a.Ticks {
			at = max(at, tick)
		}
	}
	for _, r := range s.Requests {
		at = max(at, r.At+20*s.Profile.step())
	}
	return at
}

// Describe returns the scenario in a few lines of text.
func (s *Scenario) Describe() string {
	crypto := "INSECURE STAND-IN cryptography"
	if s.RealCrypto {
		crypto = "real cryptography"
	}
	text := fmt.Sprintf("seed %d: %s, n=%d, f=%d, W=%d, D=%d, %s network (%s figures), %s, %d requests",
		s.Seed, s.Protocol.Name, s.N, s.F, s.Overlap, s.DuplicateWindow, s.Profile.Name, s.Profile.Source, crypto, len(s.Requests))
	if s.Retain > 0 {
		text += fmt.Sprintf("\n  pruning on all but %v; %v prefer blocks; %v have old links", members(s.Archives), members(s.PreferBlocks), members(s.OldLinks))
	}
	if s.Scheduler != "" {
		text += "\n  scheduler: " + s.Scheduler
	}
	if snapshots := &s.Snapshots; snapshots.Interval > 0 {
		text += fmt.Sprintf("\n  snapshots every %d transactions on %v, wrong on %v", snapshots.Interval, members(snapshots.Runs), members(snapshots.Flawed))
	}
	for _, a := range s.Adversaries {
		text += fmt.Sprintf("\n  replica %d: %s", a.Replica, strings.Join(a.Modes, ", "))
	}
	for _, f := range s.Faults {
		text += fmt.Sprintf("\n  at %v: %s of %v for %v", f.At, f.Kind, members(f.Replicas), f.For)
	}
	for _, hit := range s.Damage {
		text += fmt.Sprintf("\n  at %v: damage to the last %d blocks of replica %d (IDs too: %t)", hit.At, hit.Blocks, hit.Replica, hit.IDs)
	}
	return text
}

package sim

import (
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// damagedAtStart has replica 0 restart with all its blocks damaged, while clients
// repeat what those hold.
func damagedAtStart(t *testing.T, seed uint64) Scenario {
	const txs, hit = 12, 2 * time.Second
	s := quiet(t, "mib5", 6)
	s.Seed = seed
	s.submit(protocol.Only(1), txs, 50*step)
	for i := range s.Requests {
		s.Requests[i].RepeatAt = hit + 100*step
	}
	s.Requests = append(s.Requests, Request{At: hit + 200*step, To: protocol.Only(0), Txs: 1, TxBytes: 16})
	s.Damage = []Damage{{Replica: 0, At: hit - step, Blocks: txs, IDs: true}}
	s.Faults = []Fault{{Kind: Crash, Replicas: protocol.Only(0), At: hit, For: step}}
	return s
}

func TestAGapInTheWindowLetsNoRepeatThrough(t *testing.T) {
	for seed := range uint64(4) {
		w := build(t, damagedAtStart(t, seed))
		w.scheduler = script{hold: func(_, to int, m *wire.Message) time.Duration {
			if to == 0 && (m.Kind == wire.KindIDs || m.Kind == wire.KindBlocks) && m.Epoch <= 2 {
				return time.Second
			}
			return 0
		}}
		if report := w.mustPlay(t); report.WindowGaps == 0 || report.Repairs < report.WindowGaps {
			t.Errorf("%d gaps and %d repairs", report.WindowGaps, report.Repairs)
		}
	}
}

func TestRepairAgainstEachLiarAndOldLinks(t *testing.T) {
	for _, mode := range []string{"forge-blocks", "stall-blocks", "false-height", "forge-lists", Stopped} {
		for seed := range uint64(4) {
			s := damagedAtStart(t, seed)
			s.corrupt(mode)
			if seed%2 == 1 {
				s.OldLinks = protocol.Only(0)
			}
			if report := play(t, s); report.Repairs == 0 {
				t.Errorf("%s: nothing was repaired", mode)
			}
		}
	}
}

func TestIDsAreRepairedWhereEveryBodyIsPruned(t *testing.T) {
	s := damagedAtStart(t, 1)
	s.Retain = 1
	if report := play(t, s); report.Repairs < report.WindowGaps || report.WindowGaps <= uint64(s.Overlap)+s.Retain {
		t.Errorf("%d gaps and %d repairs", report.WindowGaps, report.Repairs)
	}
}

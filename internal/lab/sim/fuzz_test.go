package sim

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// The fuzzer speaks for the last replica.
const fuzzer = 5

var fuzzedProtocols = []string{"mib5", "mib5b", "beat"}

// fuzzScenario leaves replica 0 behind, with a fetch open at the fuzzer's
// replica from about 200 to 1000 steps, and has an epoch run at the others.
func fuzzScenario(t testing.TB, which uint8) Scenario {
	s := quiet(t, fuzzedProtocols[int(which)%len(fuzzedProtocols)], 6)
	s.corrupt("false-height", "stall-blocks")
	s.submit(protocol.Only(1), 1, 0)
	s.Faults = []Fault{{Kind: Stall, Replicas: protocol.Only(0), At: start / 2, For: 1000 * step}}
	return s
}

func FuzzReceive(f *testing.F) {
	for which := range uint8(len(fuzzedProtocols)) {
		s := fuzzScenario(f, which)
		s.Faults[0].Kind = Cut // so that real replies to a fetch are among the seeds
		w, seen := build(f, s), map[wire.Kind]bool{}
		w.scheduler = script{hold: func(from, _ int, m *wire.Message) time.Duration {
			if (from == fuzzer || m.Kind == wire.KindBlocks) && !seen[m.Kind] {
				seen[m.Kind] = true
				f.Add(which, uint8(2), m.Append(nil))
			}
			return 0
		}}
		if w.mustPlay(f); !seen[wire.KindBlocks] {
			f.Fatal("no reply to a fetch is among the seeds")
		}
	}
	handOver := wire.HandOver{Batch: []byte{0, 0, 0, 1, 'x'}}.Message()
	f.Add(uint8(0), uint8(0), handOver.Append(nil))
	f.Fuzz(func(t *testing.T, which, when uint8, data []byte) {
		if bytes.Contains(data, []byte(byzantine.Forbidden)) {
			t.Skip("a hand-over could commit it")
		}
		w := build(t, fuzzScenario(t, which))
		inject := func(to int) {
			w.replicas[to].receive(&frame{from: fuzzer, to: to, session: w.connection(fuzzer, to).session, data: wire.CopyBuffer(data)})
		}
		w.at(start+time.Duration(when%16)*step, func() { inject(1); inject(2) })
		w.at(400*step, func() { inject(0) })
		w.mustPlay(t)
	})
}

// The ledger's checksums stop damage, so only a forgery gets this far. It makes
// its replica one of the f, which must refuse to start, or run without a panic
// and without harm to the others. Only a false decision may give it a wrong block.
func FuzzRestore(f *testing.F) {
	for which := range uint8(len(fuzzedProtocols)) {
		w := build(f, fuzzScenario(f, which))
		var journal []byte
		w.at(start+12*step, func() {
			for _, record := range w.replicas[fuzzer].disk.journal {
				journal = append(journal, record.data...)
			}
		})
		w.mustPlay(f)
		f.Add(which, journal)
	}
	for _, m := range []wire.Message{
		{Kind: wire.KindBVal, Epoch: 1, Round: 1 << 31}, {Kind: wire.KindAux, Epoch: 1, Round: 1 << 31}, {Kind: wire.KindVote, Epoch: 1 << 60},
		{Kind: wire.KindFinish, Epoch: 1, Proposer: 0, Value: 0}, // a decision that was never made
	} {
		for which := range uint8(len(fuzzedProtocols)) {
			f.Add(which, m.Append(nil))
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, journal []byte) {
		w := build(t, fuzzScenario(t, which))
		d := &w.replicas[fuzzer].disk
		for len(journal) > 0 {
			var m wire.Message
			rest, _ := m.Decode(journal) // if it fails, all that is left is one record
			if m.Kind == wire.KindFinish {
				d.storing = true // for ever: it believes its own decisions, so its blocks may be wrong
			}
			d.journal, journal = append(d.journal, record{epoch: m.Epoch, data: journal[:len(journal)-len(rest)]}), rest
		}
		_, err := w.run(w.play)
		if v := (*Violation)(nil); errors.As(err, &v) && v.Rule != "recovery" {
			t.Fatal(err)
		}
	})
}

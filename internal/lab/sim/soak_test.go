package sim

import (
	"bytes"
	"errors"
	"flag"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/protocol"
)

var large = flag.Bool("large", false, "also run 141 replicas")

const schedules = 2000

func TestRandomSchedules(t *testing.T) {
	s := soak(t, Choices{}, scaled(schedules))
	if len(s.Protocols) != len(protocol.All) {
		t.Errorf("only %v ran", s.Protocols)
	}
	if s.Runs < schedules {
		return
	}
	// Schedules that no longer reach a feature would pass for that reason.
	counts := reflect.ValueOf(s.Counts)
	for i := range counts.NumField() {
		if counts.Field(i).IsZero() {
			t.Errorf("no schedule had any %s", counts.Type().Field(i).Name)
		}
	}
	if s.RealCrypto == 0 || s.Overflows == 0 || s.Pruning == 0 || len(s.Adversaries) != len(AdversaryNames()) || len(s.Accusations) != 13 {
		t.Errorf("the schedules missed something: %+v", s)
	}
}

func TestEveryAdversaryAgainstRealCryptography(t *testing.T) {
	for name, fault := range map[string]protocol.FaultKind{
		"bad-shares": protocol.BadDecryptionShare, "replay": protocol.BadProof, "bad-ciphertexts": protocol.BadCiphertext,
		"bad-batches": protocol.BadBatch, "forge-blocks": protocol.BadBlock,
	} {
		s := quiet(t, "beat", 4)
		s.RealCrypto, s.AlwaysShards = true, protocol.Everyone(s.N) // so that there are shards to replay
		s.corrupt(name)
		s.submit(protocol.Only(0), int(scaled(6)), 400*step)
		if report := play(t, s); report.Accusations[fault] == 0 {
			t.Errorf("%s was never accused of %s: %v", name, fault, report.Accusations)
		}
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := range scaled(60) {
		choices := Choices{}
		if seed == 0 {
			choices = Choices{Crypto: "real", Protocol: "beat", N: 4}
		}
		s, first, err := runSeed(seed, choices)
		if err != nil {
			t.Fatal(&Failure{seed, choices, err})
		}
		var trace bytes.Buffer
		second, err := Run(s, &trace)
		if err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("seed %d ran differently when traced: %v\n%+v\n%+v", seed, err, first, second)
		}
		if seen[first.Trace] || !strings.Contains(trace.String(), "stores block 1") {
			t.Fatalf("seed %d has the trace hash of another, or no block in its trace", seed)
		}
		seen[first.Trace] = true
	}
}

func TestFailureNamesItsCommand(t *testing.T) {
	err := &Failure{Seed: 7, Choices: Choices{Protocol: "mib7", N: 9, Faults: "crash,cut"}, Err: errors.New("broken")}
	if want := "mib sim --seed 7 --protocol mib7 --n 9 --faults crash,cut --trace"; !strings.HasSuffix(err.Error(), want) {
		t.Errorf("%q does not end in %q", err, want)
	}
}

func TestImpossibleChoicesAreRefused(t *testing.T) {
	for want, c := range map[string]Choices{
		"unknown protocol": {Protocol: "x"}, "unknown network": {Network: "x"}, "unknown adversary": {Adversary: "x"},
		"unknown scheduler": {Scheduler: "x"}, "unknown fault": {Faults: "crash,x"}, "unknown cryptography": {Crypto: "x"},
		"too few": {N: 3}, "too many": {N: 257}, "impossible": {N: 6, F: 2}, "out of range": {Requests: -1},
	} {
		if _, err := Draw(1, c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", c, err, want)
		}
	}
}

type wrongLabel struct{ threshold.Suite }

func (s wrongLabel) Encrypt(dst, plain []byte, epoch uint64, proposer int) error {
	return s.Suite.Encrypt(dst, plain, epoch+1, proposer)
}

// The checks fail when the world breaks the assumptions that the core rests on.
func TestChecksBite(t *testing.T) {
	everyone := protocol.Everyone(6)
	for rule, sabotage := range map[string]func(w *world){
		"liveness": func(w *world) { w.replicas[4].modes, w.replicas[5].modes = []string{"silent"}, []string{Stopped} },
		"no contradiction": func(w *world) { // a disk that forgets what it has synced
			w.at(start+step/2, func() {
				w.strike(Fault{Kind: Crash, Replicas: everyone, For: step})
				w.replicas[0].disk.journal = nil
			})
		},
		"no false accusation": func(w *world) { w.replicas[0].suite = wrongLabel{w.replicas[0].suite} },
		"exactly-once": func(w *world) { // a client that repeats a forgotten transaction without Since
			w.DuplicateWindow = 1
			w.at(100*step, func() {
				w.clients.txs = 0
				w.clients.start(Request{To: everyone, Txs: 2, TxBytes: 16}, nil)
			})
			w.healed = 101 * step
		},
		"quiescence": func(w *world) {
			w.replicas[5].modes = []string{"empty-epochs"}
			for i := range 100 {
				w.at(time.Second*time.Duration(i), w.replicas[5].tick)
			}
		},
	} {
		s := quiet(t, "mib5", 6)
		s.submitToEach()
		w := build(t, s)
		sabotage(w)
		_, err := w.run(w.play)
		if v := (*Violation)(nil); !errors.As(err, &v) || v.Rule != rule {
			t.Errorf("got %v, want a violation of %s", err, rule)
		}
	}
}

func TestLargeCluster(t *testing.T) {
	if !*large {
		t.Skip("takes about a gigabyte; pass -large")
	}
	s := quiet(t, "mib7", 141)
	s.submitToEach()
	if report := play(t, s); s.F != 20 || report.Txs != 141 {
		t.Errorf("f=%d committed %d transactions", s.F, report.Txs)
	}
}

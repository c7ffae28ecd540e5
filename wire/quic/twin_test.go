package quic

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func (n *node) sawTwin() bool {
	return slices.ContainsFunc(n.seen[Connected], func(e Event) bool { return e.Twin })
}

func TestTwoCopiesOfAReplicaAreReported(t *testing.T) {
	for copied := range 2 {
		t.Run(fmt.Sprint("replica ", copied), func(t *testing.T) {
			t.Parallel()
			configs := cluster(t, 2)
			witness, second := linked(t, configs)[1-copied], configs[copied]
			second.Listen = freeAddress(t, "127.0.0.1")
			startNode(t, second)
			await(t, "the report", witness.sawTwin, witness)
			for _, want := range []string{"two copies of one replica", configs[copied].Listen, second.Listen} {
				if witness.log.count(want) == 0 {
					t.Errorf("the log lacks %q", want)
				}
			}
		})
	}
}

func TestRestartsAndCrossedDialsAreNoTwins(t *testing.T) {
	t.Parallel()
	configs := cluster(t, 2)
	nodes := linked(t, configs)
	for range 3 {
		nodes[0].kill()
		nodes[0] = startNode(t, configs[0])
		var dials sync.WaitGroup
		for i, n := range nodes {
			dials.Go(func() { n.forceDial(1 - i) })
		}
		dials.Wait()
		link(t, nodes...)
	}
	if nodes[0].sawTwin() || nodes[1].sawTwin() {
		t.Error("a twin was reported")
	}
}

func TestRunsThatNeverOverlapAreNoTwins(t *testing.T) {
	type handshake struct {
		run          string
		began, ended int
	}
	at := func(moment int) time.Time { return time.Unix(1000+int64(moment), 0) }
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		// Each run lives for 10 moments, and a handshake may span several lives.
		handshakes := make([]handshake, 60)
		for i := range handshakes {
			alive := random.IntN(150)
			handshakes[i] = handshake{strings.Repeat("r", alive/10), alive - random.IntN(1<<random.IntN(6)), alive + random.IntN(1<<random.IntN(6))}
		}
		slices.SortFunc(handshakes, func(a, b handshake) int { return cmp.Compare(a.ended, b.ended) })
		var known runs
		for _, h := range handshakes {
			if _, proved := known.observe(h.run, "", at(h.began), at(h.ended)); proved || len(known) > runsRemembered {
				t.Fatalf("seed %d: twin %v, with %d runs remembered", seed, proved, len(known))
			}
		}
	}
}

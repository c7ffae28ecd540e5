package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/protocol"
)

// attacks gives each protocol its size and one way to misbehave for each of its f replicas.
var attacks = map[string]struct {
	n     int
	modes []string
}{
	"beat":  {7, []string{"split-votes", "bad-shares"}},
	"mib5":  {6, []string{"equivocate"}},
	"mib5a": {6, []string{"flood"}},
	"mib5b": {6, []string{"bad-shards"}},
	"mib7":  {8, []string{"split-votes"}},
	"mib7a": {8, []string{"silent"}},
	"mib7b": {8, []string{"bad-shards"}},
	"mib7c": {8, []string{"bad-shares"}},
}

// Saying nothing, or one thing to each replica, leaves no proof with any of them.
var unprovable = []string{"silent", "split-votes"}

func TestEveryProtocolCommitsFailureFreeWithFStoppedAndWithFMisbehaving(t *testing.T) {
	for _, name := range protocol.Names() {
		attack := attacks[name]
		t.Run(name, func(t *testing.T) {
			c, all := newCluster(t, setup.Options{Protocol: name, N: attack.n}), first(attack.n)
			if len(attack.modes) != c.Config.F {
				t.Fatalf("%d modes for f=%d", len(attack.modes), c.Config.F)
			}
			correct, faulty := all[:attack.n-c.Config.F], all[attack.n-c.Config.F:]
			c.start(all)
			c.commitFresh(all, 2)
			c.expectExactLog(all)

			c.stop(faulty...)
			c.commitFresh(correct, 2)
			c.expectExactLog(correct)
			if oneStep := c.status(0).OneStepDecisions > 0; oneStep != c.Config.Protocol.OneStep {
				t.Errorf("decisions in one step: %v", oneStep)
			}

			for at, i := range faulty {
				c.start([]int{i}, "--misbehave", attack.modes[at])
			}
			for at, i := range faulty {
				c.commitDespite(correct, faulty, i, attack.modes[at])
			}
			for _, e := range c.expectOneLog(correct, 0) {
				if strings.HasPrefix(string(e.Tx), byzantine.Forbidden) {
					t.Errorf("index %d comes from an invalid proposal", e.Index)
				}
			}
			c.expectAccused(correct, faulty...)
		})
	}
}

// commitDespite commits until a misbehaving replica has taken part and, where
// that can be proved, has been named.
func (c *cluster) commitDespite(correct, faulty []int, culprit int, mode string) {
	c.t.Helper()
	c.awaitLog(culprit, "BYZANTINE", mode)
	await(c.t, "the culprit is connected", func() bool { return c.status(culprit).PeersConnected >= len(correct) })
	c.commitFresh(correct, 2)
	await(c.t, mode+" has shown", func() bool {
		c.commitFresh(correct, 1)
		if slices.Contains(unprovable, mode) {
			accepted := slices.Contains(c.block(0, c.status(0).Height).Header.Accepted, culprit)
			return accepted == (mode != "silent")
		}
		return c.expectAccused(correct, faulty...)[culprit]
	})
	logged := func(i int) bool { return strings.Contains(c.Log(i), fmt.Sprintf("peer=%d fault=", culprit)) }
	if !slices.Contains(unprovable, mode) {
		await(c.t, fmt.Sprintf("a log names replica %d", culprit), func() bool { return slices.ContainsFunc(correct, logged) })
	}
}

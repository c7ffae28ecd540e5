package e2e

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mibft/mib/internal/config/setup"
)

func TestAFailedWriteStopsTheReplicaAndLosesNothing(t *testing.T) {
	// Small transactions fill Pebble's log first, and large ones a segment.
	for name, size := range map[string]int{"small": 8 << 10, "large": 70 << 10} {
		t.Run(name, func(t *testing.T) {
			c, all := newCluster(t, setup.Options{Protocol: "beat", N: 4}), first(4)
			c.start(all)
			c.commitFresh(all[:1], 1)
			const fileSize = 256 << 10
			check(t, unix.Prlimit(c.PID(0), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: fileSize, Max: fileSize}, nil))
			var unanswered []string
			await(t, "a write has failed", func() bool {
				unanswered = c.fresh(1, size)
				return c.post(t.Context(), 0, "", unanswered) != nil
			})
			c.awaitFailure(0, c.dataDir(0), "file too large", "nothing acknowledged is lost")

			// Alone, it has nobody to fetch from.
			c.stop(all[1:]...)
			c.start(all[:1])
			if got, want := c.status(0).Committed, len(c.answers()); got < uint64(want) {
				t.Fatalf("it has %d of the %d transactions that it acknowledged", got, want)
			}
			c.start(all[1:])
			c.commit(all[:1], func() []string { return unanswered })
			c.expectExactLog(all)
		})
	}
}

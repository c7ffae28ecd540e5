package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config/setup"
)

// flip changes a byte of the first file in one of a replica's data folders.
func (c *cluster) flip(i int, pattern string, offset int64) {
	c.t.Helper()
	paths, err := filepath.Glob(filepath.Join(c.dataDir(i), pattern))
	check(c.t, err)
	file, err := os.OpenFile(paths[0], os.O_RDWR, 0)
	check(c.t, err)
	var data [1]byte
	_, err = file.ReadAt(data[:], offset)
	check(c.t, err)
	_, err = file.WriteAt([]byte{data[0] ^ 1}, offset)
	check(c.t, err)
	check(c.t, file.Close())
}

// commitIntoSegments commits until one block starts the first segments of both the
// bodies and the IDs, which are equally long, and returns the last transactions.
func (c *cluster) commitIntoSegments(replicas []int) (txs []string) {
	c.t.Helper()
	await(c.t, "a block has its IDs in a segment", func() bool {
		txs = c.fresh(2200, 28)
		c.commit(replicas[:1], func() []string { return txs })
		c.awaitQuiet(replicas)
		return hasSegment(c.t, c.dataDir(replicas[0]), "ids")
	})
	return txs
}

func (c *cluster) awaitRepairs(i int, count float64) {
	c.t.Helper()
	await(c.t, "the damage is repaired", func() bool {
		m := metrics(c.t, c.AdminURL(i))
		return m["mib_repaired_blocks_total"] >= count && m["mib_damaged_blocks"] == 0
	})
}

func TestDamageIsNeverServedAndIsRepaired(t *testing.T) {
	c, all := newCluster(t, setup.Options{Protocol: "beat", N: 4}), first(4)
	c.start(all)
	txs := c.commitIntoSegments(all)

	// A reader meets it.
	c.flip(0, "bodies/*.seg", 100)
	if _, err := call(t.Context(), c.URL(0)+"/v1/log?from=0", nil); err != nil { // unless the scrub was first
		expectRefusal(t, err, http.StatusServiceUnavailable, "corrupt")
	}
	c.awaitRepairs(0, 1)
	c.expectExactLog(all)

	// Only the scrub does.
	c.stop(0)
	c.flip(0, "bodies/*.seg", 100)
	_, err := c.verify(0)
	if err == nil {
		t.Fatal("the audit passed")
	}
	expectWords(t, err.Error(), "exit status 1", "corrupt", "block", "--rejoin")
	c.start(all[:1])
	c.awaitRepairs(0, 1)

	// The duplicate window does, with no peer in reach.
	c.stop(all...)
	c.flip(0, "bodies/*.seg", 100)
	c.flip(0, "ids/*.seg", 100)
	c.start(all[:1])
	_, err = call(t.Context(), c.URL(0)+"/v1/tx/"+strings.Repeat("ab", 32), nil) // it may be in the gap
	expectRefusal(t, err, http.StatusServiceUnavailable, "corrupt")
	repeated := make(chan error)
	go func() { repeated <- c.post(t.Context(), 0, "", txs) }()
	c.start(all[1:3])
	check(t, <-repeated)
	c.awaitRepairs(0, 1) // the body comes after the IDs
	c.commitFresh(all[:3], 1)
	c.expectExactLog(all[:3])
	c.stop(0)
	if report, err := c.verify(0); err != nil || report.Committed != uint64(len(c.answers())) {
		t.Fatalf("%+v, %v", report, err)
	}
}

func TestAStoreBeyondRepairIsSetAsideOnRequest(t *testing.T) {
	c, all := newCluster(t, setup.Options{Protocol: "beat", N: 4}), first(4)
	c.start(all)
	c.commitFresh(all, 1)
	c.awaitQuiet(all)
	// Without a quorum, a large proposal stays in a segment of the journal.
	c.stop(all[2:]...)
	mustCall(t, c.URL(0)+"/v1/tx?wait=false", []byte(c.fresh(1, 100<<10)[0]))
	await(t, "the proposal is out", func() bool { return c.status(1).Peers[0].BytesReceived > 25<<10 })
	c.stop(0)
	c.start(all[2:])

	for round, pattern := range []string{"journal/*.seg", "FORMAT"} {
		c.flip(0, pattern, 3)
		check(t, c.Start(0))
		c.awaitFailure(0, "corrupt", "mib run --dir "+c.ReplicaDir(0)+" --rejoin")
		c.start(all[:1], "--rejoin")
		c.commitFresh(all, 1)
		c.expectOneLog(all, 0)
		if aside, _ := filepath.Glob(c.dataDir(0) + ".damaged-*/pebble"); len(aside) != round+1 {
			t.Errorf("set aside: %v", aside)
		}
		c.stop(0)
	}
}

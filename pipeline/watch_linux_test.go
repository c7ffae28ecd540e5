package pipeline

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAHungDiskMakesItUnready(t *testing.T) {
	c := newCluster(t)
	r := c.start(0, 1, 2, 3)
	c.awaitState(r, stateReady, "")
	// Opening a file waits for as long as somebody holds a lease on it.
	segment, err := os.Create(filepath.Join(c.config(0).Replica.DataDir, "bodies", "0000000000.seg"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = segment.Close() }()
	if _, err := unix.FcntlInt(segment.Fd(), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		t.Skip("this file system has no leases:", err)
	}
	c.commit(c.replicas[1], strings.Repeat("large", 20<<10))
	c.await("the disk counts as hung", func() bool {
		r.disk.storing.age()
		return r.Stats().State == "disk_hung"
	})
	if err := segment.Close(); err != nil {
		t.Fatal(err)
	}
	c.awaitState(r, stateReady, "")
	c.commit(r, "small")
}

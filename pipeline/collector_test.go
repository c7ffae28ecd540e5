package pipeline

import (
	"os"
	"os/exec"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestALargeHeapGrowsByLess(t *testing.T) {
	for liveMB, want := range map[uint64]int{0: 100, 24: 100, 48: 50, 4096: leastGCPercent} {
		if got := gcPercent(liveMB*megabyte, 24*megabyte); got != want {
			t.Errorf("%d MiB live: %d %%, want %d %%", liveMB, got, want)
		}
	}
}

// The pacing lasts as long as its process, so the test has one of its own.
func TestTheCollectorsPaceFollowsTheHeap(t *testing.T) {
	const inChild = "MIB_TEST_PACE"
	if os.Getenv(inChild) == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1")
		if out, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return
	}
	await := func(want uint64) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		deadline := time.Now().Add(30 * time.Second)
		for metrics.Read(percent); percent[0].Value.Uint64() != want; metrics.Read(percent) {
			if time.Now().After(deadline) {
				t.Fatalf("GOGC is %d, want %d", percent[0].Value.Uint64(), want)
			}
			runtime.GC()
		}
	}
	paceCollector(24 * megabyte)
	buffers := make([]byte, 128*megabyte)
	await(leastGCPercent)
	runtime.KeepAlive(buffers)
	await(defaultGCPercent)
}

package window

import (
	"runtime"
	"testing"
)

// Go's memory limit is set from HeapBytes.
func TestHeapBytesIsWhatTheHeapGrowsBy(t *testing.T) {
	const slack = 256 << 10
	for _, size := range []int{40_000, 1 << 20} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		w, err := New(size, 1)
		if err != nil {
			t.Fatal(err)
		}
		runtime.ReadMemStats(&after)
		w.Close()
		if grown, want := int(after.TotalAlloc-before.TotalAlloc), HeapBytes(size); grown < want || grown > want+slack {
			t.Errorf("a window of %d took %d bytes of heap, and HeapBytes says %d", size, grown, want)
		}
	}
}

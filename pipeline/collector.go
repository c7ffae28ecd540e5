package pipeline

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	leastGCPercent   = 30
	defaultGCPercent = 100
)

// gcPercent lets a small heap double between collections, as Go does. A large one is mostly
// pooled buffers, which are cheap to mark, so it grows by about garbageBytes.
func gcPercent(liveBytes uint64, garbageBytes int64) int {
	return clamp(int(100*uint64(garbageBytes)/max(liveBytes, megabyte)), leastGCPercent, defaultGCPercent)
}

// paceCollector applies gcPercent now and after each collection.
func paceCollector(garbageBytes int64) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64(), garbageBytes))
	runtime.AddCleanup(new(*byte), paceCollector, garbageBytes)
}

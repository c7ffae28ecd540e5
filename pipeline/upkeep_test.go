package pipeline

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestALowDiskIsReportedOnce(t *testing.T) {
	for _, disk := range []struct {
		sizeMB, freeMB uint64
		warnings       int
	}{
		{10_000, 1_001, 0}, {10_000, 999, 1}, // a tenth
		{300, 70, 0}, {300, 60, 1}, // room for a compaction
		{40, 21, 0}, {40, 19, 1}, // half of a tiny disk
	} {
		var logged strings.Builder
		r := &Replica{log: slog.New(slog.NewTextHandler(&logged, nil))}
		watch := r.diskWatcher("data", func(string) (vfs.DiskUsage, error) {
			return vfs.DiskUsage{TotalBytes: disk.sizeMB * megabyte, AvailBytes: disk.freeMB * megabyte}, nil
		})
		watch()
		watch()
		warnings, low := strings.Count(logged.String(), "nearly full"), isLow(r.upkeep.disk.Load())
		if warnings != disk.warnings || low != (disk.warnings > 0) {
			t.Errorf("with %d of %d MB free: low is %v, with %d warnings; want %d", disk.freeMB, disk.sizeMB, low, warnings, disk.warnings)
		}
	}
}

package machine

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestTheSharesFitTheLimit(t *testing.T) {
	for limit := 140; limit < 10_000; limit++ {
		d := divide(limit)
		if used := d.Store + d.Admin + d.Clients*descriptorsPerClient + spareDescriptors; used > limit {
			t.Fatalf("%+v uses %d", d, used)
		}
		if enough := divide(DescriptorsFor(limit)); enough.Clients < limit {
			t.Fatalf("the advice for %d clients gives %+v", limit, enough)
		}
	}
}

func TestMemoryIsTheLeastOfAllLimits(t *testing.T) {
	root := fstest.MapFS{}
	for _, step := range []struct {
		file, text string
		want       int
	}{
		{"proc/self/cgroup", "0::/system.slice/mib.service\n", math.MaxInt},
		{"proc/meminfo", "MemTotal:        4194304 kB\nMemFree: 1 kB\n", 4096},
		{"sys/fs/cgroup/system.slice/mib.service/memory.max", "max\n", 4096},
		{"sys/fs/cgroup/system.slice/memory.max", "1073741824\n", 1024},
		{"sys/fs/cgroup/memory/memory.limit_in_bytes", "268435456\n", 256},
	} {
		root[step.file] = &fstest.MapFile{Data: []byte(step.text)}
		if got := memoryMB(root); got != step.want {
			t.Errorf("with %s: %d, want %d", step.file, got, step.want)
		}
	}
}

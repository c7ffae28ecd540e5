package hugepages

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Advise asks for huge pages under the next size bytes of heap, since
// page faults and TLB misses are dear in a virtual machine. The allocation is
// never touched: it only claims the addresses, which the runtime then reuses.
func Advise(size int) {
	_ = unix.Madvise(make([]byte, size), unix.MADV_HUGEPAGE) // only a hint; not every kernel has them
	runtime.GC()
}

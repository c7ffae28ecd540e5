package window

import "golang.org/x/sys/unix"

// adviseHugePages spares each lookup a miss in the TLB.
func adviseHugePages(memory []byte) {
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // only a hint; not every kernel has them
}

package config

import "github.com/mibft/mib/internal/core/window"

// LeastMemoryMB is the smallest memory_mb with which a replica starts: its
// duplicate window, and MinMemoryMB for the program and its queues.
func LeastMemoryMB(duplicateWindow int) int {
	const megabyte = 1 << 20
	return (window.Bytes(duplicateWindow)+megabyte-1)/megabyte + MinMemoryMB
}

// CheckMemory refuses a budget that a replica of this cluster cannot work with.
func (c *Cluster) CheckMemory(memoryMB int) error {
	least := LeastMemoryMB(c.DuplicateWindow)
	if memoryMB < least {
		return keyErrorf("memory_mb", "memory_mb = %d is too small for a duplicate window of %d transactions: set it to at least %d",
			memoryMB, c.DuplicateWindow, least)
	}
	return checkRange("memory_mb", memoryMB, least, MaxMemoryMB)
}

//go:build linux || darwin

package lanehash

import (
	"os"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// guarded returns read-only random bytes between two pages that fault when read.
func guarded(t *testing.T, pages int) []byte {
	page := os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, (pages+2)*page, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	data := memory[page : (pages+1)*page]
	if err := unix.Mprotect(data, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	copy(data, randomBytes(6, len(data)))
	if err := unix.Mprotect(data, unix.PROT_READ); err != nil {
		t.Fatal(err)
	}
	return data
}

func TestNoReadOutsideTheInput(t *testing.T) {
	data := guarded(t, 5)
	for n := range chunkSize + 2*blockSize {
		first, last := data[:n], data[len(data)-n:]
		// The whole chunk keeps the kernel running after the other lanes have ended.
		checkSum(t, last, first, data[:chunkSize])
		checkSum(t, slices.Repeat([][]byte{last}, maxLanes)...)
		checkKeyed(t, last)
	}
	for n := 2 * chunkSize; n <= len(data); n += 509 {
		checkKeyed(t, data[:n])
		checkKeyed(t, data[len(data)-n:])
	}
	hashes := unsafe.Slice((*[32]byte)(data), len(data)/32)
	for n := range 4 * maxLanes {
		checkPairs(t, hashes[:n])
		checkPairs(t, hashes[len(hashes)-n:])
	}
}

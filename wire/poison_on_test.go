//go:build mibpoison

package wire

import (
	"bytes"
	"testing"
)

func TestUseAfterReleaseShows(t *testing.T) {
	b := CopyBuffer([]byte("shard"))
	stale := b.B
	b.Release()
	CopyBuffer([]byte("other"))
	if !bytes.Equal(stale, bytes.Repeat([]byte{0xDB}, len(stale))) {
		t.Errorf("a released buffer holds %q", stale)
	}
}

func TestASecondReleasePanics(t *testing.T) {
	for _, size := range []int{0, 100, largestPooled + 1} {
		b := GetBuffer(size)
		b.Release()
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("a buffer of %d bytes was released twice", size)
				}
			}()
			b.Release()
		}()
	}
}

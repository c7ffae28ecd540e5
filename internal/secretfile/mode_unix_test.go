//go:build unix

package secretfile

import (
	"io/fs"
	"os"
	"syscall"
	"testing"
	"testing/fstest"
)

func TestOnlyAGroupOfThisProcessMayRead(t *testing.T) {
	own, foreign := uint32(os.Getegid()), uint32(1<<31-2)
	for _, c := range []struct {
		mode  fs.FileMode
		group uint32
		want  bool
	}{
		{0o600, foreign, true}, {0o440, own, true}, {0o640, own, true},
		{0o640, foreign, false}, {0o660, own, false}, {0o644, own, false}, {0o604, own, false},
	} {
		info, err := fstest.MapFS{"key": {Mode: c.mode, Sys: &syscall.Stat_t{Gid: c.group}}}.Stat("key")
		if err != nil || isPrivate(info) != c.want {
			t.Errorf("mode %04o, group %d: want %t (%v)", c.mode, c.group, c.want, err)
		}
	}
}

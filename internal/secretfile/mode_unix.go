//go:build unix

package secretfile

import (
	"io/fs"
	"os"
	"slices"
	"syscall"
)

// isPrivate allows the file's group to read it if that is one of this process's
// own, since Kubernetes mounts secrets so.
func isPrivate(info fs.FileInfo) bool {
	const groupRead = 0o040
	access := info.Mode().Perm() & 0o077
	stat, known := info.Sys().(*syscall.Stat_t)
	if access != groupRead || !known {
		return access == 0
	}
	groups, _ := os.Getgroups() // the effective group alone may do
	return slices.Contains(append(groups, os.Getegid()), int(stat.Gid))
}

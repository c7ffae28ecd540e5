//go:build unix

package machine

import "syscall"

// descriptorLimit is the soft limit, which Go raises to about the hard one as it starts.
func descriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return unlimited
	}
	return int(min(limit.Cur, unlimited))
}

package localcluster

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// childAttributes keep the terminal's interrupt from a child, so that its
// parent decides how it ends, and kill it when the parent dies.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// lendTimerSlack sets the slack of the calling thread, for a child to inherit. Zero is the default.
func lendTimerSlack(slack time.Duration) (restore func()) {
	set := func(d time.Duration) { _ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(d), 0, 0, 0) } // it changes only speed
	set(slack)
	return func() { set(0) }
}

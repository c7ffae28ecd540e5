package localcluster

import "syscall"

// childAttributes keep the terminal's interrupt from a child, so that its
// parent decides how it ends, and kill it when the parent dies.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

//go:build !linux

package localcluster

import "syscall"

// childAttributes leave a child in its parent's process group: with no
// parent-death signal, the terminal's signals must reach it.
func childAttributes() *syscall.SysProcAttr { return nil }

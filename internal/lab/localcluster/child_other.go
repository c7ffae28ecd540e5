//go:build !linux

package localcluster

import (
	"syscall"
	"time"
)

// childAttributes leave a child in its parent's process group: with no
// parent-death signal, the terminal's signals must reach it.
func childAttributes() *syscall.SysProcAttr { return nil }

// lendTimerSlack does nothing, as only Linux has that setting.
func lendTimerSlack(time.Duration) (restore func()) { return func() {} }

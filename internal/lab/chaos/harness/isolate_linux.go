package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
)

const isolatedVariable = "MIB_CHAOS_ISOLATED"

// Isolate runs this program again, with the given arguments, in a network and a
// mount namespace of its own. They have no link to the host's, and the kernel
// removes them, and all made within them, however the program ends.
func Isolate(ctx context.Context, dir string, args []string) error {
	// The parent-death signal comes when the starting thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	child := exec.CommandContext(ctx, "/proc/self/exe", args...)
	child.Env = append(os.Environ(), isolatedVariable+"="+dir)
	child.Stdout, child.Stderr = os.Stdout, os.Stderr
	// With Unshareflags, Go also makes every mount private.
	child.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Setpgid: true, Pdeathsig: syscall.SIGKILL}
	child.Cancel = func() error { return child.Process.Signal(syscall.SIGTERM) }
	if err := child.Start(); err != nil {
		return fmt.Errorf("cannot make namespaces (%w): run as root, or give --loopback to leave out network and disk faults", err)
	}
	err := child.Wait()
	if _, exited := errors.AsType[*exec.ExitError](err); exited && child.ProcessState.ExitCode() == 1 {
		return errReported
	}
	return err
}

// Isolated returns the folder given to Isolate, in the process that it started.
func Isolated() (dir string, ok bool) {
	dir = os.Getenv(isolatedVariable)
	return dir, dir != "" && differsFromParent("net") && differsFromParent("mnt")
}

func differsFromParent(namespace string) bool {
	own, ownErr := os.Readlink("/proc/self/ns/" + namespace)
	parents, parentErr := os.Readlink(fmt.Sprintf("/proc/%d/ns/%s", os.Getppid(), namespace))
	return ownErr == nil && parentErr == nil && own != parents
}

// MountMemory covers a folder with an empty file system of the given size.
func MountMemory(dir string, bytes int64) error { return mountMemory(dir, bytes, 0) }

// Resize gives a file system of MountMemory room for this many more bytes.
func Resize(dir string, room int64) error {
	var s syscall.Statfs_t
	if err := syscall.Statfs(dir, &s); err != nil {
		return err
	}
	return mountMemory(dir, int64(s.Blocks-s.Bfree)*int64(s.Bsize)+room, syscall.MS_REMOUNT) //nolint:unconvert // Bsize is narrower on some architectures
}

func mountMemory(dir string, bytes int64, flags uintptr) error {
	if _, ok := Isolated(); !ok {
		return errors.New("refusing to mount outside a mount namespace of its own")
	}
	if err := syscall.Mount("tmpfs", dir, "tmpfs", flags, fmt.Sprintf("size=%d,mode=700", bytes)); err != nil {
		return fmt.Errorf("mounting a tmpfs on %s: %w", dir, err)
	}
	return nil
}

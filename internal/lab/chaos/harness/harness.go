// Package harness is what the chaos and endurance commands share: a scratch
// folder, the binary under test, namespaces of their own, and probes.
package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

// errInterrupted is the result of a run that a signal cut short.
var errInterrupted = errors.New("interrupted")

// Main runs a command until it ends or is interrupted, and exits.
func Main(name string, run func(context.Context) error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx)
	if err != nil && ctx.Err() != nil && !errors.Is(err, errReported) {
		err = errInterrupted
	}
	stop()
	if err == nil {
		return
	}
	if !errors.Is(err, errReported) {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
	}
	os.Exit(1)
}

// errReported is the failure of a child that has printed why.
var errReported = errors.New("failed")

// InScratch calls run with a new folder, and removes it unless it holds the
// evidence of a failure.
func InScratch(ctx context.Context, name string, run func(dir string) error) error {
	dir, err := os.MkdirTemp("", "mib-"+name+"-")
	if err != nil {
		return err
	}
	err = run(dir)
	logs, _ := filepath.Glob(filepath.Join(dir, "*", "*.log"))
	if err != nil && ctx.Err() == nil && len(logs) > 0 {
		fmt.Fprintf(os.Stderr, "The replicas' logs and data are kept in %s\n", dir)
		return err
	}
	return errors.Join(err, os.RemoveAll(dir))
}

// Binary returns the mib executable at path or, without one, builds it in dir.
func Binary(ctx context.Context, path, dir string) (string, error) {
	if path != "" {
		if _, err := exec.LookPath(path); err != nil {
			return "", fmt.Errorf("--mib: %w", err)
		}
		return path, nil
	}
	path = filepath.Join(dir, "mib")
	if output, err := exec.CommandContext(ctx, "go", "build", "-o", path, "github.com/mibft/mib/cmd/mib").CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build mib (run this in the repository, or give --mib): %w\n%s", err, output)
	}
	return path, nil
}

// Sleep returns early, with the cause, if ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Until polls until condition returns nil, or returns its last error.
func Until(ctx context.Context, patience time.Duration, condition func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("gave up after %v", patience))
	defer cancel()
	for {
		err := condition(ctx)
		if err == nil {
			return nil
		}
		if cause := Sleep(ctx, 50*time.Millisecond); cause != nil {
			return fmt.Errorf("%w: %w", cause, err)
		}
	}
}

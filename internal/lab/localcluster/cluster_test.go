package localcluster

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mibft/mib/internal/config/setup"
)

// scripted runs a shell script in place of each replica.
func scripted(t *testing.T, script string) *Cluster {
	c, err := Init(Options{
		Binary:  "mib",
		Setup:   setup.Options{Dir: filepath.Join(t.TempDir(), "cluster"), Protocol: "beat", N: 4},
		Env:     []string{"SHARED=all"},
		Prefix:  func(int) []string { return []string{"sh", "-c", script} },
		Prepare: func(i int, dir string) error { return os.WriteFile(dir+"/note", fmt.Append(nil, i), 0o600) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestAnExitIsExplained(t *testing.T) {
	c := scripted(t, `echo starting; echo "$0 $1 $(cat "$3/note") $4 $SHARED $OWN" >&2; exit 3`)
	if err := c.StartEnv(2, []string{"OWN=one"}, "--rejoin"); err != nil {
		t.Fatal(err)
	}
	const want = `replica 2 ended (exit status 3): "mib run 2 --rejoin all one"`
	if err := c.WaitReady(t.Context()); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
	if c.Stop(2) == nil {
		t.Error("Stop took the exit for a clean one")
	}
}

func TestLifeCycle(t *testing.T) {
	c := scripted(t, `trap 'exit 0' TERM; echo up; while :; do sleep 0.05; done`)
	if err := c.StartAll(); err != nil {
		t.Fatal(err)
	}
	if c.Start(0) == nil {
		t.Error("a replica started twice")
	}
	for !strings.Contains(c.Log(0), "up") {
		time.Sleep(10 * time.Millisecond)
	}
	if err := c.Signal(0, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	if err := c.Stop(0); err != nil || c.Running(0) {
		t.Errorf("stopping a suspended replica: %v", err)
	}
	if runtime.GOOS == "linux" && c.PeakRSS(0) == 0 {
		t.Error("the peak memory was lost with the process")
	}
	c.Kill(1)
	if err := c.Start(1); err != nil {
		t.Fatal(err)
	}
	pid := c.PID(1)
	c.Close()
	if syscall.Kill(pid, 0) == nil || c.Start(1) == nil {
		t.Error("a replica runs after Close")
	}
}

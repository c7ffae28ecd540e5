// Package clustertest gives tests the mib binary and clusters of its processes.
package clustertest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/localcluster"
)

// Patience bounds any wait in a test. It is long because machines are shared.
const Patience = 2 * time.Minute

// build puts the binary beside the test's own, which go test removes.
var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("MIB_TEST_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "", errors.New("the test binary has no build information")
	}
	path := self + ".mib"
	args := []string{"build", "-buildvcs=false", "-ldflags=-w", "-o", path}
	for _, setting := range info.Settings {
		if setting.Key == "-race" || setting.Key == "-tags" {
			args = append(args, setting.Key+"="+setting.Value)
		}
	}
	if output, err := exec.Command("go", append(args, "github.com/mibft/mib/cmd/mib")...).CombinedOutput(); err != nil {
		return "", fmt.Errorf("building cmd/mib: %w\n%s", err, output)
	}
	return path, nil
})

// Binary builds cmd/mib once, with the race detector and the build tags of the
// calling test. MIB_TEST_BINARY names one to use instead.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// New writes a cluster, by default six mib5 replicas in a temporary folder, and
// starts nothing. When the test ends it kills the replicas and fails the test
// if one of them panicked or had a data race.
func New(t testing.TB, o localcluster.Options) *localcluster.Cluster {
	t.Helper()
	if o.Binary == "" {
		o.Binary = Binary(t)
	}
	if o.Setup.Dir == "" {
		o.Setup.Dir = filepath.Join(t.TempDir(), "cluster")
	}
	if o.Setup.Protocol == "" {
		o.Setup.Protocol = "mib5"
	}
	if o.Setup.N == 0 {
		o.Setup.N = 6
	}
	c, err := localcluster.Init(o)
	return closeAtEnd(t, c, err)
}

// Open is New for a folder, Setup.Dir, that is already written.
func Open(t testing.TB, o localcluster.Options) *localcluster.Cluster {
	t.Helper()
	if o.Binary == "" {
		o.Binary = Binary(t)
	}
	c, err := localcluster.Open(o)
	return closeAtEnd(t, c, err)
}

func closeAtEnd(t testing.TB, c *localcluster.Cluster, err error) *localcluster.Cluster {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		c.Close()
		checkLogs(t, c)
	})
	return c
}

// Start is New with all replicas started and ready.
func Start(t testing.TB, o localcluster.Options) *localcluster.Cluster {
	t.Helper()
	c := New(t, o)
	if err := c.StartAll(); err != nil {
		t.Fatal(err)
	}
	WaitReady(t, c)
	return c
}

// WaitReady waits for the given replicas, or all running ones.
func WaitReady(t testing.TB, c *localcluster.Cluster, replicas ...int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	if err := c.WaitReady(ctx, replicas...); err != nil {
		t.Fatal(err)
	}
}

func checkLogs(t testing.TB, c *localcluster.Cluster) {
	for i := range c.Config.N {
		log := "\n" + c.Log(i)
		for _, sign := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: ", "http: panic serving"} {
			if at := strings.Index(log, sign); at >= 0 {
				t.Errorf("replica %d:\n%.6000s", i, log[at:])
			}
		}
	}
	for i := 0; t.Failed() && i < c.Config.N; i++ {
		t.Logf("replica %d ended with:\n%s", i, c.LogTail(i, 15))
	}
}

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// newClusterUnder is four replicas, of which the first starts after a shell command.
func newClusterUnder(t *testing.T, command string) *cluster {
	return adopt(t, clustertest.New(t, localcluster.Options{
		Setup: setup.Options{Protocol: "beat", N: 4, DuplicateWindow: 1 << 17},
		Prefix: func(replica int) []string {
			if replica > 0 {
				return nil
			}
			return []string{"sh", "-c", command + ` && exec "$@"`, "sh"}
		},
	}))
}

func TestADeletedDataFolderAcknowledgesNothingMore(t *testing.T) {
	c, all := newCluster(t, setup.Options{Protocol: "beat", N: 4}), first(4)
	c.start(all)
	c.commitFresh(all, 1)
	check(t, os.RemoveAll(c.dataDir(0)))
	if c.post(t.Context(), 0, "", c.fresh(1, 20)) == nil {
		t.Error("it acknowledged a transaction")
	}
	c.awaitFailure(0, c.dataDir(0), "deleted, replaced or moved", "--rejoin")
}

func TestClientsCannotTakeTheLedgersDescriptors(t *testing.T) {
	c, all := newClusterUnder(t, "ulimit -n 256"), first(4)
	c.start(all)
	c.awaitLog(0, "the limit on open files is low")
	var held []net.Conn
	release := func() {
		for _, conn := range held {
			_ = conn.Close()
		}
	}
	defer release()
	for len(held) < 400 {
		conn, err := net.DialTimeout("tcp", strings.TrimPrefix(c.URL(0), "http://"), clustertest.Patience)
		check(t, err)
		held = append(held, conn)
	}
	// This block needs new segment files, and replica 0 for its quorum.
	c.stop(3)
	c.commit(all[1:2], func() []string { return c.fresh(1, 100<<10) })
	await(t, "replica 0 has the block", func() bool { return metrics(t, c.AdminURL(0))["mib_committed_transactions_total"] == 1 })
	release()
	c.commitFresh(all[:1], 1)
}

func TestAHangUpReloadsAndNeverKills(t *testing.T) {
	c := newCluster(t, setup.Options{Protocol: "beat", N: 4})
	tokens, settings := filepath.Join(c.ReplicaDir(0), config.TokenFile), filepath.Join(c.ReplicaDir(0), config.ReplicaFile)
	text, err := os.ReadFile(settings)
	check(t, err)
	text = bytes.Replace(text, []byte(`token_file = ""`), fmt.Appendf(nil, "token_file = %q", config.TokenFile), 1)
	check(t, errors.Join(os.WriteFile(settings, text, 0o600), os.WriteFile(tokens, []byte("the-first-token-of-all"), 0o600)))
	c.start(first(1))
	accepts := func(token string) bool {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, c.URL(0)+"/v1/status", nil)
		check(t, err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := httpClient.Do(request)
		check(t, err)
		check(t, response.Body.Close())
		return response.StatusCode == http.StatusOK
	}
	hangUp := func(file, text, logged string) {
		t.Helper()
		check(t, errors.Join(os.WriteFile(file, []byte(text), 0o600), c.Signal(0, syscall.SIGHUP)))
		c.awaitLog(0, logged)
	}
	hangUp(tokens, "the-second-token-of-all", "reloaded")
	hangUp(tokens, "short", "the reload failed")
	if accepts("the-first-token-of-all") || !accepts("the-second-token-of-all") {
		t.Error("the last good token file is not the one in force")
	}
	hangUp(settings, string(text)+"# edited\n", "takes a restart")
	hangUp(settings, "nonsense", "would not start again")
	c.stop(0)
}

func TestAStuckOrClosedStandardErrorStopsNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	check(t, syscall.Mkfifo(path, 0o600))
	pipe, err := syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	check(t, err)
	reader := os.NewFile(uintptr(pipe), path)
	defer func() { _ = reader.Close() }()
	for _, size := range []int{4096, 1} {
		for err = nil; err == nil; {
			_, err = syscall.Write(pipe, make([]byte, size))
		}
	}
	c, all := newClusterUnder(t, fmt.Sprintf("exec 2>'%s'", path)), first(4)
	c.start(all, "--log-level", "debug")
	c.commitFresh(all, 2)

	check(t, reader.Close())
	await(t, "the lost lines are counted", func() bool { return metrics(t, c.AdminURL(0))["mib_log_lines_dropped_total"] > 0 })
	c.commitFresh(all, 1)
	c.stop(0)
}

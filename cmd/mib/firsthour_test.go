package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func TestCommandsFindTheRunningDevCluster(t *testing.T) {
	s := newShell(t)
	s.cluster = ""
	s.fails("start a cluster with mib dev", "submit", "hello")
	_, stop := s.dev("--dir", "c", "--base-port", freeBase())
	elsewhere := s
	elsewhere.dir = t.TempDir()
	elsewhere.with(elsewhere.ok("submit", "--json", "hello")).ok("receipt", "--check", "-")
	elsewhere.fails("give --cluster "+s.path("c"), "log", "--cluster", "")
	stop()
	elsewhere.fails("no cluster is named", "log")
	s.fails("give --cluster c", "log")
}

func TestAnOutageIsNamedWhileTheCommandWaits(t *testing.T) {
	s := newShell(t)
	s.ok("init", "--dir", "c", "--base-port", freeBase())
	s.fails("connection refused", "bench", "--cluster", "c")
	cmd := s.command("submit", "--timeout", "0", "early")
	cmd.Stderr = nil
	notes := bufio.NewReader(must(cmd.StderrPipe()))
	must(0, cmd.Start())
	for !strings.Contains(must(notes.ReadString('\n')), "0 of 6 replicas answer") {
	}
	s.dev("--dir", "c")
	if err := cmd.Wait(); err != nil {
		t.Errorf("it did not outlast the outage: %v", err)
	}
}

func TestLogStartsAtTheOldestRetained(t *testing.T) {
	s := newShell(t)
	s.ok("init", "--dir", "c", "--base-port", freeBase(), "--protocol", "beat", "--n", "4", "--retain-mb", "1")
	s.dev("--dir", "c")
	submitted := 0
	for deadline := time.Now().Add(clustertest.Patience); submitted == 0 || s.command("log", "--from", "0", "--limit", "1").Run() == nil; submitted++ {
		if time.Now().After(deadline) {
			t.Fatal("nothing was pruned")
		}
		s.with(fmt.Sprint(submitted, strings.Repeat("x", 300<<10))).ok("submit", "--raw")
	}
	s.fails("without --from", "log", "--from", "0")
	for _, flags := range []string{"--limit 1", "--limit 1 --follow", "--limit 1 --tail 1000"} {
		var first client.Entry
		if must(0, json.Unmarshal([]byte(s.ok(strings.Fields("log --json "+flags)...)), &first)); first.Index == 0 {
			t.Errorf("%s: index 0 is still there", flags)
		}
	}
	if none := s.ok("log", "--tail", "0"); none != "" {
		t.Errorf("--tail 0 printed %.20q", none)
	}
}

func TestGitIsOfferedNoSecret(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("git is not installed")
	}
	s := newShell(t)
	git := func(args ...string) string {
		cmd := exec.Command("git", args...)
		cmd.Dir, cmd.Env = s.dir, []string{"HOME=" + s.home, "GIT_CONFIG_NOSYSTEM=1", "PATH=" + os.Getenv("PATH")}
		return string(must(cmd.Output()))
	}
	git("init", "--quiet")
	s.write(".gitignore", "mine")
	s.write("mine", "")
	for _, dir := range []string{".", "demo"} {
		s.ok("init", "--dir", dir, "--listen", "0.0.0.0", "--protocol", "beat", "--n", "4")
	}
	const want = ".gitignore\napi-ca.pem\ncluster.toml\ndemo/.gitignore\ndemo/api-ca.pem\ndemo/cluster.toml\n"
	if got := git("ls-files", "--others", "--exclude-standard"); got != want {
		t.Errorf("git would add:\n%s", got)
	}
}

package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A shell runs the real binary in a folder of its own.
type shell struct {
	*testing.T
	dir, home, cluster, stdin string
}

func newShell(t *testing.T) shell {
	return shell{T: t, dir: t.TempDir(), home: t.TempDir(), cluster: "c"}
}

func (s shell) with(stdin string) shell { s.stdin = stdin; return s }

func (s shell) path(name string) string { return filepath.Join(s.dir, name) }

func (s shell) write(name, data string) { must(0, os.WriteFile(s.path(name), []byte(data), 0o600)) }

func (s shell) command(args ...string) *exec.Cmd {
	binary := clustertest.Binary(s.T)
	ctx, cancel := context.WithTimeout(context.Background(), clustertest.Patience)
	s.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = s.dir, strings.NewReader(s.stdin), new(bytes.Buffer)
	cmd.Env = append(os.Environ(), "TMPDIR="+s.dir, "HOME="+s.home, "XDG_CACHE_HOME=",
		"MIB_CLUSTER="+s.cluster, "MIB_TOKEN=", "GORACE=atexit_sleep_ms=0")
	return cmd
}

func (s shell) ok(args ...string) string {
	s.Helper()
	cmd := s.command(args...)
	out, err := cmd.Output()
	if err != nil {
		s.Fatalf("mib %q: %v\n%s", args, err, cmd.Stderr)
	}
	return string(out)
}

// fails expects status 1 and one line of error, beside any progress.
func (s shell) fails(want string, args ...string) {
	s.Helper()
	cmd := s.command(args...)
	_ = cmd.Run()
	lines := slices.DeleteFunc(slices.Collect(strings.Lines(fmt.Sprint(cmd.Stderr))), func(line string) bool {
		return strings.Contains(line, "so far") || strings.Contains(line, "waiting for") || strings.Contains(line, "level=") ||
			strings.HasPrefix(line, "note: ")
	})
	if cmd.ProcessState.ExitCode() != 1 || len(lines) != 1 || !strings.HasPrefix(lines[0], "mib: ") || !strings.Contains(lines[0], want) {
		s.Errorf("mib %q: %v; want one line with %q, got:\n%s", args, cmd.ProcessState, want, cmd.Stderr)
	}
}

// start leaves a command running, and returns its output and a way to stop it cleanly.
func (s shell) start(args ...string) (out *bufio.Reader, stop func()) {
	cmd := s.command(args...)
	out = bufio.NewReader(must(cmd.StdoutPipe()))
	must(0, cmd.Start())
	stop = func() {
		if cmd.ProcessState != nil {
			return
		}
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if err := cmd.Wait(); err != nil {
			s.Errorf("mib %q: %v\n%s", args, err, cmd.Stderr)
		}
	}
	s.Cleanup(stop)
	return out, stop
}

func (s shell) dev(args ...string) (cluster clusterSummary, stop func()) {
	s.Helper()
	out, stop := s.start(append([]string{"dev", "--json"}, args...)...)
	if err := json.NewDecoder(out).Decode(&cluster); err != nil {
		s.Fatalf("mib dev did not get ready: %v", err)
	}
	return cluster, stop
}

func freeBase() string { return strconv.Itoa(must(setup.FreeBasePort(6))) }

func TestEveryCommandHasAnExampleAndJSON(t *testing.T) {
	for _, cmd := range newRootCommand().Commands() {
		if !strings.Contains(cmd.Example, "mib "+cmd.Name()) || cmd.Short == "" {
			t.Errorf("%s has no example or no summary", cmd.Name())
		}
		if cmd.Flags().Lookup("json") == nil && cmd.Name() != "completion" {
			t.Errorf("%s has no --json", cmd.Name())
		}
	}
	s := newShell(t)
	if !strings.Contains(s.ok("completion", "bash"), "__start_mib") || !strings.Contains(s.ok("__complete", "init", "--protocol", ""), "mib7c") {
		t.Error("completion is missing")
	}
	var v versionReport
	if err := json.Unmarshal([]byte(s.ok("version", "--json")), &v); err != nil || v.Version == "" {
		t.Errorf("version: %+v, %v", v, err)
	}
}

func TestMistakesGetOneClearLine(t *testing.T) {
	s := newShell(t)
	s.ok("init", "--dir", "c", "--base-port", freeBase())
	s.write("latin1", "fine\ncaf\xe9\n")
	s.write("long", "fine\n"+strings.Repeat("x", client.MaxTxSize+1))
	for command, want := range map[string]string{
		"sumbit":                       "did you mean submit",
		"init --dri x":                 "see mib init --help",
		"init":                         "--dir is missing",
		"init --dir c":                 "never overwritten",
		"init --dir x --n 5":           "at least 6 replicas",
		"init --dir x --n 4":           "or --protocol beat",
		"init --dir x --n 7 --f 2":     "or --protocol beat",
		"init --dir x --n 0":           "--n 0 is impossible",
		"init --dir x --n 257":         "at most 256",
		"init --dir x --f 2":           "an f from 1 to 1",
		"init --dir x --hosts a,b":     "2 entries for n=6",
		"dev --protocol mib7 --n 6":    "at least 8 replicas, or --protocol mib5",
		"dev --dir c --n 11":           "made with --n 6",
		"run --dir c":                  "such as D/replica-0",
		"run --dir c --log-level loud": "choose debug",
		"status --cluster nowhere":     "does not exist",
		"status":                       "0 of 6 replicas answer",
		"log --timeout 200ms":          "check that the cluster is running",
		"submit":                       "no transactions",
		"submit --raw":                 "it is empty",
		"submit --raw --file long":     "too large",
		"submit --file long":           "line 2: too long",
		"submit --file latin1":         "line 2: not UTF-8",
		"submit --file long a":         "not both",
		"receipt":                      "either one index or --check",
		"receipt --check latin1":       "receipt 1: line 1: not JSON",
	} {
		s.fails(want, strings.Fields(command)...)
	}
	s.fails("argument 2 is empty", "submit", "a", "")
	if left := must(os.ReadDir(s.dir)); len(left) != 3 {
		t.Errorf("the failures left files behind: %v", left)
	}
}

func TestAReplicaThatCannotStartSaysWhy(t *testing.T) {
	s := newShell(t)
	base := must(setup.FreeBasePort(6))
	s.ok("init", "--dir", "c", "--base-port", strconv.Itoa(base))
	s.ok("init", "--dir", "other")
	run := func(replica int) []string { return []string{"run", "--dir", setup.ReplicaDir("c", replica)} }
	address := func(offset int) string { return fmt.Sprint("127.0.0.1:", base+offset) }

	for offset, listen := range map[int]func(string) (io.Closer, error){
		0:   func(a string) (io.Closer, error) { return net.ListenPacket("udp", a) },
		1:   func(a string) (io.Closer, error) { return net.Listen("tcp", a) },
		302: func(a string) (io.Closer, error) { return net.Listen("tcp", a) },
	} {
		busy := must(listen(address(offset)))
		s.fails(address(offset), run(offset%300)...)
		s.fails("--base-port", "dev", "--base-port", strconv.Itoa(base))
		must(0, busy.Close())
	}
	must(0, os.Remove(s.path("c/replica-3/replica.key")))
	s.fails("replica.key is missing", run(3)...)
	must(0, os.Rename(s.path("other/replica-3/replica.key"), s.path("c/replica-3/replica.key")))
	s.fails("belongs to another cluster", run(3)...)
	must(0, os.RemoveAll(s.path("c/replica-4/data")))
	s.fails("--rejoin", run(4)...)
	must(0, os.Rename(s.path("other/replica-4/data"), s.path("c/replica-4/data")))
	s.fails("foreign data folder", run(4)...)
}

func TestDevNeedsNoSetUpAndLeavesNothing(t *testing.T) {
	s := newShell(t)
	out, stop := s.start("dev", "--base-port", freeBase())
	var url string
	for found := false; !found; {
		_, url, found = strings.Cut(must(out.ReadString('\n')), "curl --data-binary hello ")
	}
	for tx, want := range map[string]string{"hello": `"index":0`, "": "is empty", strings.Repeat("x", client.MaxTxSize+1): "too large"} {
		response := must(http.Post(strings.TrimSpace(url), "", strings.NewReader(tx)))
		if body := must(io.ReadAll(response.Body)); response.Body.Close() != nil || !strings.Contains(string(body), want) {
			t.Errorf("got %s, want %s", body, want)
		}
	}
	stop()
	if left := must(os.ReadDir(s.dir)); len(left) > 0 {
		t.Errorf("left %v behind", left)
	}
}

func TestAFirstSession(t *testing.T) {
	s := newShell(t)
	_, stop := s.dev("--dir", "c", "--base-port", freeBase())
	follow, stopFollowing := s.start("log", "--follow")
	s.write("receipts", s.ok("submit", "--json", "hello"))
	s.with("\xff\x1b[2J\r\n\\").ok("submit", "--raw")
	const escaped = "0\thello\n" + "1\t" + `\xff\x1b[2J\r\n\\` + "\n"
	if followed, read := must(follow.ReadString('\n'))+must(follow.ReadString('\n')), s.ok("log"); followed != escaped || read != escaped {
		t.Errorf("followed %q, read %q", followed, read)
	}
	stopFollowing()
	var entry client.Entry
	if err := json.Unmarshal([]byte(s.ok("log", "--json", "--from", "1", "--limit", "1")), &entry); err != nil || string(entry.Tx) != "\xff\x1b[2J\r\n\\" {
		t.Errorf("got %+v, %v", entry, err)
	}

	clean := s.with("één\n two \n日本\n").ok("submit")
	s.write("notepad", must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("één\r\n\r\n two \r\n  \r\n日本")))
	if saved := s.ok("submit", "--file", "notepad"); saved != clean || strings.Count(clean, "\n") != 3 {
		t.Errorf("a clean file gave %q, Notepad's %q", clean, saved)
	}
	s.write("bad", "never sent\ncaf\xe9")
	s.fails("line 2", "submit", "--file", "bad")
	s.fails("not in the log yet", "receipt", "5")
	fetched := s.ok("receipt", "1", "--json")
	if status := s.ok("status"); strings.Count(status, "ready") != 6 {
		t.Errorf("status:\n%s", status)
	}
	s.fails("is locked", "verify", "--dir", "c/replica-0")
	s.fails("is locked", "run", "--dir", "c/replica-0")
	stop()

	s.ok("receipt", "--check", "receipts", "--tx", "hello")
	s.fails("another transaction", "receipt", "--check", "receipts", "--tx", "bye")
	s.with(fetched+strings.Replace(fetched, `"index":1`, `"index":0`, 1)).fails("receipt 2: verification failed", "receipt", "--check", "-")
	if report := s.ok("verify", "--dir", "c/replica-0"); !strings.Contains(report, "is sound") {
		t.Error(report)
	}
	s.dev("--dir", "c")
	if next := s.ok("submit", "again"); !strings.HasPrefix(next, "index 5 ") {
		t.Errorf("after a restart: %s", next)
	}
}

func TestReplicaProcessesWithTLSAndAToken(t *testing.T) {
	s := newShell(t)
	// A wildcard asks for both; the replicas are then put back on loopback.
	s.ok("init", "--dir", "c", "--base-port", freeBase(), "--listen", "0.0.0.0", "--profile", "small",
		"--memory-mb", strconv.Itoa(config.LeastMemoryMB(1<<20)))
	for i := range 5 {
		file := fmt.Sprintf("c/replica-%d/replica.toml", i)
		s.write(file, strings.ReplaceAll(string(must(os.ReadFile(s.path(file)))), "0.0.0.0", "127.0.0.1"))
		s.start("run", "--dir", filepath.Dir(file))
	}
	s.ok("submit", "--timeout", "0", "secure")
	var report statusReport
	must(0, json.Unmarshal([]byte(s.ok("status", "--json", "--timeout", "0")), &report))
	if last := report.Replicas[5]; report.Answered != 5 || last.State != "down" || !strings.HasPrefix(last.URL, "https:") {
		t.Errorf("got %+v", report)
	}
	must(0, os.Remove(s.path("c/client.token")))
	s.fails("MIB_TOKEN", "log")
}

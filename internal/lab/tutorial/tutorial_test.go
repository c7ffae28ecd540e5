//go:build unix

package tutorial

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

// A step is a command of a console block, and the output that is shown below it.
type step struct{ command, shown string }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// readSteps moves the page's ports, from 7100 and 7400, to free ones.
func readSteps() (steps []step) {
	base := must(setup.FreeBasePort(7))
	page := regexp.MustCompile(`\b7[14]0\d\b`).ReplaceAllStringFunc(string(must(os.ReadFile("../../../docs/tutorial.md"))), func(port string) string {
		return strconv.Itoa(must(strconv.Atoi(port)) - setup.DefaultBasePort + base)
	})
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(page, -1) {
		for line := range strings.Lines(block[1]) {
			if command, ok := strings.CutPrefix(line, "$ "); ok {
				steps = append(steps, step{command: strings.TrimSpace(command)})
			} else {
				steps[len(steps)-1].shown += line
			}
		}
	}
	return steps
}

// check compares a step's output with the page. A step that shows a failure must
// fail, and its last line is compared; any other must succeed.
func (s step) check(status, stdout, stderr string) error {
	got, fails := stdout, strings.HasPrefix(s.shown, "mib: ")
	if fails {
		got = stderr[max(0, strings.LastIndex(stderr, "\nmib: ")+1):]
	}
	pattern := strings.NewReplacer("\n…\n", "\n(?s:.*)", "…", ".*").Replace(regexp.QuoteMeta(s.shown))
	if fails == (status == "0\n") || status == "" || !regexp.MustCompile(`^`+pattern+`$`).MatchString(got) {
		return fmt.Errorf("$ %s\nended with status %q and printed:\n%s%s\nThe page shows:\n%s", s.command, status, stdout, stderr, s.shown)
	}
	return nil
}

func install(t *testing.T) (bin string) {
	bin = t.TempDir()
	must(0, os.Symlink(clustertest.Binary(t), filepath.Join(bin, "mib")))
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", bin, "../../../examples/kv").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return bin
}

func TestTheTutorialDoesWhatItShows(t *testing.T) {
	for _, tool := range []string{"bash", "curl"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip(err)
		}
	}
	bin, results, steps := install(t), t.TempDir(), readSteps()
	var script strings.Builder
	for i, s := range steps {
		fmt.Fprintf(&script, "{ %s\n} >\"$RESULTS/%d.out\" 2>\"$RESULTS/%[2]d.err\"; echo $? >\"$RESULTS/%[2]d.status\"\n", s.command, i)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*clustertest.Patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-c", script.String())
	shell.Dir, shell.SysProcAttr = t.TempDir(), &syscall.SysProcAttr{Setpgid: true}
	shell.Env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "RESULTS="+results, "MIB_TOKEN=", "no_proxy=*")
	shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	if err := shell.Run(); err != nil {
		t.Error(err)
	}
	for i, s := range steps {
		read := func(kind string) string {
			data, _ := os.ReadFile(filepath.Join(results, fmt.Sprint(i, ".", kind))) // a step that never ran has none
			return string(data)
		}
		if err := s.check(read("status"), read("out"), read("err")); err != nil {
			t.Fatal(err)
		}
	}
}

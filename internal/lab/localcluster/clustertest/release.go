package clustertest

import (
	"archive/zip"
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster"
)

// releaseFile names the commit whose interfaces and formats are promised. .ci/apidiff reads it too.
//
//go:embed release.txt
var releaseFile string

var errNoRelease = errors.New("the released version is not at hand")

// Released builds the released mib from the repository's history. Without that
// history it skips the test, or fails it if CI is set.
func Released(t testing.TB) string {
	t.Helper()
	return needRelease(t, releasedBinary)
}

// ReleasedSource is Released for the folder of its source, which must not be changed.
func ReleasedSource(t testing.TB) string {
	t.Helper()
	return needRelease(t, releasedSource)
}

// NewReleased is New for n replicas that the released mib init writes, with
// further flags, and that the released binary runs until UseBinary says otherwise.
func NewReleased(t testing.TB, n int, flags ...string) *localcluster.Cluster {
	t.Helper()
	binary, dir := Released(t), filepath.Join(t.TempDir(), "cluster")
	port, err := setup.FreeBasePort(n)
	if err == nil {
		_, err = output("", binary, append([]string{"init", "--dir", dir, "--n", strconv.Itoa(n), "--base-port", strconv.Itoa(port)}, flags...)...)
	}
	if err != nil {
		t.Fatal(err)
	}
	return Open(t, localcluster.Options{Binary: binary, Setup: setup.Options{Dir: dir}})
}

func needRelease(t testing.TB, get func() (string, error)) string {
	t.Helper()
	path, err := get()
	if errors.Is(err, errNoRelease) && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// releasedSource unpacks the release into the user's cache, so that the tests
// of all packages and all runs share one build.
var releasedSource = sync.OnceValues(func() (string, error) {
	commit := strings.TrimSpace(releaseFile)
	// From a subfolder, git would archive only that.
	root, err := output("", "git", "rev-parse", "--show-toplevel")
	var packed []byte
	if err == nil {
		packed, err = output(strings.TrimSpace(string(root)), "git", "archive", "--format=zip", "-0", commit)
	}
	if err != nil {
		return "", fmt.Errorf("%w: it needs a git checkout with commit %s, which git fetch --unshallow brings (%w)", errNoRelease, commit, err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "mib", "release-"+commit)
	return dir, makeOnce(dir, func(draft string) error {
		files, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
		if err != nil {
			return err
		}
		return os.CopyFS(draft, files)
	})
})

var releasedBinary = sync.OnceValues(func() (string, error) {
	source, err := releasedSource()
	if err != nil {
		return "", err
	}
	path := filepath.Join(source, "bin", "mib")
	return path, makeOnce(path, func(draft string) error {
		if _, err := output(source, "go", "list", "-deps", "./cmd/mib"); err != nil {
			return fmt.Errorf("%w: its dependencies cannot be fetched (%w)", errNoRelease, err)
		}
		_, err := output(source, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", draft, "./cmd/mib")
		return err
	})
})

// makeOnce makes a missing path appear whole, although other test processes may be making it too.
func makeOnce(path string, write func(draft string) error) error {
	exists := func() bool { _, err := os.Stat(path); return err == nil }
	if exists() {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(filepath.Dir(path), "draft-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	draft := filepath.Join(scratch, filepath.Base(path))
	if err = write(draft); err == nil {
		err = os.Rename(draft, path)
	}
	if exists() {
		return nil
	}
	return err
}

func output(dir, program string, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w: %s", program, args[0], err, bytes.TrimSpace(complaint.Bytes()))
	}
	return out, nil
}

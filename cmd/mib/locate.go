package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/config"
)

const clusterVariable = "MIB_CLUSTER"

// clusterFileAt takes the path of a cluster.toml or of its folder.
func clusterFileAt(path string) string {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return filepath.Join(path, config.ClusterFile)
	}
	return path
}

func (f *clientFlags) clusterFile() string {
	return clusterFileAt(cmp.Or(f.cluster, os.Getenv(clusterVariable), config.ClusterFile))
}

// locate falls back on the user's running mib dev when nothing names a cluster.
func (f *clientFlags) locate(cmd *cobra.Command) error {
	_, err := os.Lstat(config.ClusterFile)
	if f.cluster != "" || os.Getenv(clusterVariable) != "" || !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	candidates := runningDevClusters()
	// An empty --cluster is a script's unset variable, which meant some other cluster.
	if len(candidates) == 1 && !cmd.Flags().Changed("cluster") {
		f.cluster = candidates[0]
		cmd.PrintErrf("note: using the running mib dev, as with --cluster %s\n", shellWord(f.cluster))
		return nil
	}
	nearby, _ := filepath.Glob(filepath.Join("*", config.ClusterFile))
	remedies := []string{"give --cluster FOLDER, set " + clusterVariable + ", or start a cluster with mib dev"}
	if candidates = append(candidates, nearby...); len(candidates) > 0 {
		remedies = nil
		for _, path := range candidates[:min(len(candidates), 3)] {
			remedies = append(remedies, "give --cluster "+shellWord(filepath.Dir(path)))
		}
	}
	return fmt.Errorf("no cluster is named, and ./%s does not exist: %s", config.ClusterFile, strings.Join(remedies, ", or "))
}

// devLinks is the folder in which each mib dev keeps a link to its cluster.toml,
// named by its process ID. Unlike the temporary folder, it is the user's own.
func devLinks() (string, error) {
	cache, err := os.UserCacheDir()
	return filepath.Join(cache, "mib", "dev"), err
}

// announceDev lets the user's other commands find this process's cluster.
func announceDev(clusterFile string) (withdraw func(), err error) {
	folder, err := devLinks()
	if err != nil {
		return nil, err
	}
	if clusterFile, err = filepath.Abs(clusterFile); err != nil {
		return nil, err
	}
	link := filepath.Join(folder, strconv.Itoa(os.Getpid()))
	withdraw = func() { _ = os.Remove(link) }
	withdraw() // a killed process may have had this ID
	return withdraw, cmp.Or(os.MkdirAll(folder, 0o700), os.Symlink(clusterFile, link))
}

func runningDevClusters() (clusterFiles []string) {
	folder, err := devLinks()
	if err != nil {
		return nil
	}
	links, _ := os.ReadDir(folder)
	for _, link := range links {
		pid, _ := strconv.Atoi(link.Name())
		if path, err := os.Readlink(filepath.Join(folder, link.Name())); err == nil && isRunning(pid) {
			clusterFiles = append(clusterFiles, path)
		}
	}
	return clusterFiles
}

func isRunning(pid int) bool {
	process, err := os.FindProcess(pid)
	return pid > 0 && err == nil && process.Signal(syscall.Signal(0)) == nil
}

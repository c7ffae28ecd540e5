package operator

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/durable"
)

// statusPatience bounds the wait for each replica's word on the open changes.
const statusPatience = 5 * time.Second

// Newest returns the newest generation that a client of a cluster.toml can
// verify, and the number of the one in that file.
func Newest(ctx context.Context, c *client.Client, clusterFile string) (newest *config.Cluster, known uint64, err error) {
	file, err := config.LoadCluster(clusterFile)
	if err != nil {
		return nil, 0, err
	}
	if _, err := c.Length(ctx); err != nil { // which follows any change
		return nil, 0, err
	}
	found, err := config.ParseCluster("the newest generation", c.Cluster().TOML())
	if err != nil {
		return nil, 0, err
	}
	return found.Newest(), file.Chain().Latest().Number, nil
}

// Rewrite replaces a cluster.toml at once, and keeps its mode and any link to it.
func Rewrite(clusterFile string, c *config.Cluster) error {
	path, err := filepath.EvalSymlinks(clusterFile)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err == nil {
		err = durable.Replace(path, c.TOML(), info.Mode().Perm())
	}
	if err != nil {
		return fmt.Errorf("%s is unchanged: %w: refresh a copy in a folder that you may write to", clusterFile, err)
	}
	return nil
}

// OpenChanges returns the changes as most of the members describe them. Nothing
// proves them, so an operator approves by the word of its own replica alone.
func OpenChanges(ctx context.Context, c *config.Cluster, clusterFile string) ([]types.Change, error) {
	tokens, err := c.LoadTokens(clusterFile)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	statuses, errs := make([]types.Status, c.N), make([]error, c.N)
	var asking sync.WaitGroup
	for i := range statuses {
		asking.Go(func() {
			statuses[i], errs[i] = ask[types.Status](ctx, memberEndpoint(c, i, tokens[i]), "/v1/status", nil)
		})
	}
	asking.Wait()
	changes, voices, most := []types.Change{}, map[string]int{}, 0
	for i, s := range statuses {
		if errs[i] != nil || s.Version == "" || s.Generation != c.Chain().Latest().Number {
			continue
		}
		said := fmt.Sprint(s.Changes)
		if voices[said]++; voices[said] > most {
			changes, most = append(changes[:0], s.Changes...), voices[said]
		}
	}
	return changes, nil
}

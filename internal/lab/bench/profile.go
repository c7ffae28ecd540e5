package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

// saveProfiles records every replica for about the given time, from now.
func saveProfiles(ctx context.Context, replicas []replica, dir string, duration time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, duration+patience)
	defer cancel()
	seconds := max(1, int(duration.Seconds()))
	return eachReplica(replicas, func(_ int, r replica) error {
		save := func(route, name string) error {
			url := fmt.Sprintf("%s/debug/pprof/%s?seconds=%d", r.admin, route, seconds)
			return download(ctx, url, filepath.Join(dir, fmt.Sprintf("%s-%d.pprof", name, r.index)))
		}
		allocs := make(chan error)
		go func() { allocs <- save("allocs", "allocs") }()
		cpuErr := save("profile", "cpu")
		if err := <-allocs; err != nil {
			return err
		}
		return cpuErr
	})
}

func download(ctx context.Context, url, path string) error {
	return getAdmin(ctx, url, func(body io.Reader) error {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, body)
		return errors.Join(err, file.Close())
	})
}

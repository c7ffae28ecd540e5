package chaos

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/harness"
)

// diskRoom is what a small disk has free after a heal.
const diskRoom = 512 << 20

func dataDir(replicaDir string) string { return filepath.Join(replicaDir, "data") }

// moveToSmallDisk puts a replica's data on a file system of its own.
func moveToSmallDisk(_ int, replicaDir string) error {
	data := dataDir(replicaDir)
	aside := data + ".new"
	if err := errors.Join(os.Rename(data, aside), os.Mkdir(data, 0o700)); err != nil {
		return err
	}
	if err := harness.MountMemory(data, diskRoom); err != nil {
		return err
	}
	return errors.Join(os.CopyFS(data, os.DirFS(aside)), os.RemoveAll(aside))
}

// fillDisks leaves some replicas next to no room, and waits until one stops.
// With more than f stopped the others may never write again, so they are killed.
func (r *run) fillDisks(ctx context.Context) (string, error) {
	victims, _ := r.split(1, r.N)
	detail := fmt.Sprint(victims)
	for _, replica := range victims {
		r.down.Add(replica)
		room := r.random.Int64N(256 << 10)
		// The replica may write between the measuring and the resizing.
		shrink := func(context.Context) error { return harness.Resize(dataDir(r.cluster.ReplicaDir(replica)), room) }
		if err := harness.Until(ctx, r.Patience, shrink); err != nil {
			return detail, err
		}
	}
	err := harness.Until(ctx, r.Patience, func(context.Context) error {
		for _, replica := range victims {
			if !r.cluster.Running(replica) {
				return nil
			}
		}
		return errors.New("no replica has stopped")
	})
	if err != nil {
		return detail, err
	}
	// An operator's first reaction is to start them again as they are.
	if err := r.checkExits(ctx, victims, r.start); err != nil {
		return detail, err
	}
	err = r.checkExits(ctx, victims, func(int) error { return nil })
	r.cluster.Kill(victims...)
	return detail, err
}

// checkExits waits a moment, demands that each victim that has stopped blames
// its disk, and calls next for it.
func (r *run) checkExits(ctx context.Context, victims []int, next func(replica int) error) error {
	if err := harness.Sleep(ctx, time.Second); err != nil {
		return err
	}
	for _, replica := range victims {
		exit := r.cluster.ExitError(replica)
		if exit == nil {
			continue
		}
		if text := exit.Error(); !strings.Contains(text, "(exit status 1)") || !strings.Contains(text, syscall.ENOSPC.Error()) {
			return fmt.Errorf("an unclear end on a full disk: %w", exit)
		}
		r.report.DiskExits++
		r.report.DiskMessage = r.cluster.LogTail(replica, 1)
		if err := next(replica); err != nil {
			return err
		}
	}
	return nil
}

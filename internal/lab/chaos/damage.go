package chaos

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
)

// lostDisksRetainMB is little enough to outrun, and outlasts a few bursts.
const lostDisksRetainMB = 8

// Each harms one replica, and the round ends only when that one is whole again.
var storageFaults = []fault{
	{name: "wipe", inject: (*run).wipe, tolerated: true},
	{name: "kill-in-rejoin", inject: (*run).killInRejoin, tolerated: true},
	{name: "flip-segment", inject: flipIn(".seg"), tolerated: true},
	{name: "flip-table", inject: flipIn(".sst"), tolerated: true},
	{name: "flip-anything", inject: flipIn(""), tolerated: true},
	{name: "long-absence", inject: (*run).longAbsence, tolerated: true},
	{name: "kill-all", inject: (*run).killAll},
}

func (r *run) wipe(context.Context) (string, error) {
	victim := r.kill(1, 1)[0]
	r.harmed.Add(victim)
	r.wiped.Add(victim)
	return fmt.Sprint(victim), os.RemoveAll(dataDir(r.cluster.ReplicaDir(victim)))
}

func (r *run) killInRejoin(ctx context.Context) (string, error) {
	detail, err := r.wipe(ctx)
	for victim := range r.N {
		if err == nil && r.wiped.Has(victim) {
			err = errors.Join(r.start(victim), harness.Sleep(ctx, r.upTo(time.Second)), r.cluster.ExitError(victim))
			r.cluster.Kill(victim)
		}
	}
	return detail, err
}

// flipIn returns a fault that changes a byte of a file with the given suffix, or
// of any file if there is no such one yet.
func flipIn(suffix string) func(*run, context.Context) (string, error) {
	return func(r *run, _ context.Context) (string, error) {
		victim := r.kill(1, 1)[0]
		r.harmed.Add(victim)
		r.unscrubbed.Add(victim)
		dir := dataDir(r.cluster.ReplicaDir(victim))
		paths, err := filesIn(dir, suffix)
		if err == nil && len(paths) == 0 {
			paths, err = filesIn(dir, "")
		}
		if err != nil {
			return "", err
		}
		path := paths[r.random.IntN(len(paths))]
		data, err := os.ReadFile(path)
		if err != nil {
			return "", err
		}
		at := int(r.random.Float64() * float64(len(data))) // one draw, whatever the size
		data[at] ^= 0xff
		return fmt.Sprintf("%d at byte %d of %s", victim, at, strings.TrimPrefix(path, dir)), os.WriteFile(path, data, 0o600)
	}
}

func filesIn(dir, suffix string) (paths []string, err error) {
	err = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !strings.HasSuffix(path, suffix) {
			return err
		}
		info, err := entry.Info()
		if err == nil && info.Size() > 0 {
			paths = append(paths, path)
		}
		return err
	})
	return paths, err
}

// longAbsence keeps a replica away until no peer retains the block that it needs.
func (r *run) longAbsence(ctx context.Context) (string, error) {
	victim := r.kill(1, 1)[0]
	peer, needed := (victim+1)%r.N, uint64(0)
	for replica := range r.N {
		if replica == victim {
			continue
		}
		err := harness.Until(ctx, 3*r.Patience, func(ctx context.Context) error {
			s, err := harness.Status(ctx, r.cluster, replica)
			if needed == 0 {
				needed = s.Committed + burstTxs // the victim may have been a little ahead
			}
			if err != nil || s.FirstIndex > needed {
				return err
			}
			if r.witness.length() >= r.clients.knownLength() {
				way := route{urls: []string{r.cluster.URL(peer)}, timeout: r.Patience}
				_ = r.clients.submit(ctx, prober, history.Append, r.clients.newRequest(burstTxs/2, burstSize), way)
			}
			return fmt.Errorf("replica %d still retains index %d", replica, needed)
		})
		if err != nil {
			return fmt.Sprint(victim), err
		}
	}
	return fmt.Sprint(victim), nil
}

// obey does the one thing that an operator may: give --rejoin to a damaged replica
// whose last line asks for it.
func (r *run) obey() error {
	for replica := range r.N {
		exit := r.cluster.ExitError(replica)
		if exit == nil || r.down.Has(replica) {
			continue
		}
		if !r.harmed.Has(replica) || !strings.Contains(exit.Error(), "mib run --dir "+r.cluster.ReplicaDir(replica)+" --rejoin") {
			return exit
		}
		r.report.SetAside++
		if err := r.cluster.Start(replica, "--rejoin"); err != nil {
			return err
		}
	}
	return nil
}

// awaitWhole waits until every replica is ready, and any damage found and gone.
func (r *run) awaitWhole(ctx context.Context) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	for replica := range r.N {
		err := harness.Until(ctx, 2*r.Patience, func(ctx context.Context) error {
			if err := r.obey(); err != nil {
				fail(err)
			}
			return r.checkWhole(ctx, replica)
		})
		if err != nil {
			return errors.Join(err, context.Cause(ctx))
		}
		r.wiped.Remove(replica)
		r.unscrubbed.Remove(replica)
	}
	return nil
}

func (r *run) checkWhole(ctx context.Context, replica int) error {
	var figures [4]float64
	for i, series := range []string{"mib_scrub_passes_total", "mib_damaged_blocks", "mib_repaired_blocks_total", "mib_ready"} {
		var err error
		if figures[i], err = harness.Metric(ctx, r.cluster, replica, series); err != nil {
			return err
		}
	}
	passes, damaged, repaired, ready := figures[0], figures[1], figures[2], figures[3]
	if ready == 0 || damaged > 0 || passes == 0 && r.unscrubbed.Has(replica) {
		return fmt.Errorf("replica %d is not whole: ready %v, %v damaged blocks, %v passes of the scrub", replica, ready, damaged, passes)
	}
	if r.unscrubbed.Has(replica) {
		r.report.Repaired += int(repaired)
	}
	return nil
}

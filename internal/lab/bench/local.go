package bench

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/load"
	"github.com/mibft/mib/internal/lab/localcluster"
)

// setupFor keeps the defaults of mib init unless the batch needs more.
func setupFor(o Options, dir string) setup.Options {
	limits := config.Cluster{N: o.N, Overlap: o.Overlap}
	limits.FillDefaults()
	batchTxs := max(limits.MaxBatchTxs, o.Batch)
	return setup.Options{
		Dir: dir, Protocol: o.Protocol, N: o.N, F: o.F, Overlap: limits.Overlap,
		MemoryMB: o.MemoryMB, BatchTxs: o.Batch, Compression: o.Compression,
		MaxBatchTxs:     batchTxs,
		MaxBatchBytes:   max(limits.MaxBatchBytes, o.Batch*(o.TxSize+4)),
		DuplicateWindow: max(limits.DuplicateWindow, limits.Overlap*o.N*batchTxs+1),
	}
}

// start runs the replicas: the correct ones first, then the Byzantine ones,
// then those that it kills. Any other exit is passed to fail.
func (s *subject) start(ctx context.Context, o Options, dir string, fail func(error)) (err error) {
	o.say("starting %d %s replicas", o.N, o.Protocol)
	s.local, err = localcluster.Init(localcluster.Options{
		Binary: o.Binary, Setup: setupFor(o, filepath.Join(dir, "cluster")), Prepare: o.Prepare, Prefix: o.Prefix,
		Env: append([]string{fmt.Sprintf("GOMAXPROCS=%d", o.Procs)}, o.Env...),
	})
	if err != nil {
		return err
	}
	s.config = s.local.Config
	var correct, crashing []int
	for i := range o.N {
		var flags []string
		switch {
		case i >= o.N-o.Crash:
			crashing = append(crashing, i)
		case i >= o.N-o.Crash-o.Byzantine:
			flags = []string{"--misbehave", o.Misbehave}
		default:
			correct = append(correct, i)
			s.replicas = append(s.replicas, replica{index: i, api: load.NewEndpoint(s.local.URL(i), "", nil), admin: s.local.AdminURL(i)})
		}
		if err := s.local.Start(i, flags...); err != nil {
			return err
		}
	}
	starting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := s.local.WaitListening(starting); err != nil {
		return err
	}
	if err := s.local.WaitReady(starting, append(correct, crashing...)...); err != nil {
		return err
	}
	s.local.Kill(crashing...)
	for i := range o.N - o.Crash {
		go func() {
			<-s.local.Exited(i) // at the latest when the cluster is closed
			fail(s.local.ExitError(i))
		}()
	}
	return nil
}

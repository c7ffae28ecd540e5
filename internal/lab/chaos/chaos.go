// Package chaos injects faults into real replica processes under load, and
// checks what the clients saw against the final logs.
//
// A run is a series of rounds: a fault or two, a wait, a heal, and then a
// transaction that must commit through every correct replica. The seed fixes the
// faults and their lengths; the timing of real processes is not repeatable.
package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"time"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/chaos/history"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/ledger/block"
)

// Limits of a run, which holds its history and all logs in memory.
const (
	MaxFaults   = 5000
	MaxRate     = 5000
	MaxReplicas = 64
)

// Setting is where the replicas run, which decides the kinds of fault.
type Setting int

// The settings. Namespaces and SmallDisks need a process started by harness.Isolate.
const (
	Loopback   Setting = iota // signals only
	Namespaces                // also partitions and packet loss
	SmallDisks                // full disks only
	LostDisks                 // wiped disks, flipped bytes and long absences, with little retained
)

// Options describe a run.
type Options struct {
	Binary, Dir   string
	Setting       Setting
	Seed          uint64
	Faults        int
	Protocol      string
	N             int
	Byzantine     string        // how the last replica misbehaves, if at all
	ChangeMembers bool          // hosts take new identities as the faults strike
	Rate          int           // transactions a second, without the bursts
	Hold          time.Duration // the mean length of a fault
	Patience      time.Duration // for progress after a heal
	Progress      io.Writer
}

// Check names the first option that is out of range.
func (o *Options) Check() error {
	switch {
	case o.Faults < 1 || o.Faults > MaxFaults:
		return fmt.Errorf("--faults must be from 1 to %d", MaxFaults)
	case o.Rate < 1 || o.Rate > MaxRate:
		return fmt.Errorf("--rate must be from 1 to %d", MaxRate)
	case o.N < 4 || o.N > MaxReplicas:
		return fmt.Errorf("--n must be from 4 to %d", MaxReplicas)
	case o.Hold < time.Millisecond || o.Hold > time.Minute:
		return errors.New("--hold must be from 1ms to 1m")
	case o.Setting == LostDisks && o.Byzantine != "":
		return errors.New("give --lost-disks or --byzantine, not both: a replica without its disk counts as the faulty one")
	case o.ChangeMembers && (o.Byzantine != "" || o.Setting != Loopback && o.Setting != LostDisks):
		return errors.New("--change-members needs --loopback or --lost-disks, and no --byzantine")
	case o.Patience < time.Second:
		return errors.New("--patience must be at least 1s")
	}
	return nil
}

type run struct {
	Options
	cluster *localcluster.Cluster
	network *network // nil unless the setting is Namespaces
	correct []int
	down    block.ReplicaSet // ended by the present faults
	random  *rand.Rand
	deck    []fault
	clients *clients
	report  Report

	// For LostDisks.
	witness           *witness
	harmed            block.ReplicaSet // at any time, so they may have broken promises
	wiped, unscrubbed block.ReplicaSet // by the present fault
}

// Run returns a report if all checks pass. It leaves no process behind.
func Run(ctx context.Context, o Options) (*Report, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	r := &run{Options: o, correct: harness.First(o.N), random: rand.New(rand.NewPCG(o.Seed, 0))}
	r.report = Report{Seed: o.Seed, Faults: map[string]int{}}
	if o.Byzantine != "" {
		r.correct = r.correct[:o.N-1]
	}
	if err := r.build(); err != nil {
		return nil, err
	}
	defer r.cluster.Close()
	if err := r.revive(ctx); err != nil {
		return nil, err
	}
	if o.Setting == LostDisks {
		var err error
		if r.witness, err = startWitness(ctx, r.cluster.File()); err != nil {
			return nil, err
		}
		defer r.witness.stop()
	}
	operations, err := r.torment(ctx)
	if err == nil {
		err = r.audit(ctx, operations)
	}
	if err != nil {
		r.saveEvidence(ctx, operations)
		return nil, fmt.Errorf("seed %d: %w", o.Seed, err)
	}
	return &r.report, nil
}

func (r *run) build() (err error) {
	// Small batches allow a duplicate window that late retries outlive.
	const overlap, batchTxs = 4, 256
	o := localcluster.Options{Binary: r.Binary, Setup: setup.Options{
		Dir: filepath.Join(r.Dir, "cluster"), Protocol: r.Protocol, N: r.N,
		Overlap: overlap, MaxBatchTxs: batchTxs, DuplicateWindow: (overlap + 1) * r.N * batchTxs,
	}}
	switch r.Setting {
	case Namespaces:
		if r.network, err = newNetwork(r.N); err != nil {
			return err
		}
		r.network.place(&o)
	case SmallDisks:
		if err := ip("link set lo up"); err != nil {
			return err
		}
		o.Prepare = moveToSmallDisk
	case LostDisks:
		o.Setup.RetainMB = lostDisksRetainMB
	}
	r.cluster, err = localcluster.Init(o)
	return err
}

// torment runs the rounds under load, and returns the clients' history.
func (r *run) torment(ctx context.Context) ([]history.Operation, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r.clients = startClients(ctx, fail, r)
	for r.report.Total() < r.Faults && ctx.Err() == nil {
		if err := r.round(ctx); err != nil {
			fail(err)
		}
	}
	operations := r.clients.stop()
	return operations, context.Cause(ctx)
}

// saveEvidence adds the history, and the state of the live replicas, to the folder.
func (r *run) saveEvidence(ctx context.Context, operations []history.Operation) {
	if ctx.Err() != nil {
		return
	}
	if err := history.Write(filepath.Join(r.Dir, "history.jsonl"), operations); err != nil {
		r.say("cannot save the history: %v", err)
	}
	r.describeReplicas(ctx)
}

func (r *run) describeReplicas(ctx context.Context) {
	for replica := range r.N {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		s, err := harness.Status(ctx, r.cluster, replica)
		cancel()
		if err != nil {
			r.say("replica %d: %v", replica, err)
			continue
		}
		r.say("replica %d: height %d, certified %d, %d peers, %d in the mempool", replica, s.Height, s.Certified, s.PeersConnected, s.MempoolTxs)
	}
}

func (r *run) say(format string, args ...any) { _, _ = fmt.Fprintf(r.Progress, format+"\n", args...) }

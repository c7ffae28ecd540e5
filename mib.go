// Package mib runs a replica of a MiB cluster inside a program.
//
// MiB is a replicated log that tolerates Byzantine replicas and assumes nothing
// about timing. [Start] runs one replica from a folder that "mib init" wrote,
// with its client API and admin port. An [Application] turns the log into state.
// To talk to a cluster from outside, use package client instead.
package mib

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/mibft/mib/internal/api"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/logqueue"
	"github.com/mibft/mib/internal/machine"
	"github.com/mibft/mib/pipeline"
)

// Options adjust a replica. The zero value runs it as "mib run" does.
type Options struct {
	// Application, if set, checks submissions and applies the log.
	Application Application
	// Logger defaults to slog.Default. Its handler is called from one goroutine,
	// behind a queue, so a slow one loses lines rather than delay the replica.
	Logger *slog.Logger
	// Rejoin lets a replica start although its data folder was lost or was copied
	// from a peer. It then counts among the f faulty until the open epochs have passed.
	Rejoin bool
	// Misbehave makes the replica faulty on purpose, for tests. It takes the
	// modes of "mib run --misbehave".
	Misbehave string
}

// Replica is a running replica. Its methods are safe for concurrent use.
type Replica struct {
	pipeline *pipeline.Replica
	server   *api.Server
	admit    api.Admission
	applier  *applier // nil without an application

	dir         string
	startedWith []byte // the text of replica.toml
	log         *slog.Logger
	endLog      func()

	stop context.CancelFunc
	done chan struct{}
	err  error // set before done closes
}

// Start runs the replica whose folder is dir. It returns once the replica
// listens, without waiting for peers or for the application to catch up.
// [ErrConfig] and the errors beside it tell the causes of a failure apart.
func Start(dir string, o Options) (_ *Replica, err error) {
	r := &Replica{dir: dir, startedWith: settingsText(dir), done: make(chan struct{})}
	r.log, r.endLog = logqueue.Wrap(cmp.Or(o.Logger, slog.Default()))
	o.Logger = r.log
	defer func() {
		if err != nil {
			r.endLog()
		}
	}()
	settings, err := config.LoadReplica(dir)
	if err != nil {
		return nil, classified{err, ErrConfig}
	}
	if available := machine.MemoryMB(); settings.MemoryMB > available {
		r.log.Warn("memory_mb is more than this machine or container has, so load may get the replica killed; set it to about half of that",
			"memory_mb", settings.MemoryMB, "available_mb", available)
	}
	if r.applier, err = newApplier(o.Application, settings.DataDir, o.Logger); err != nil {
		return nil, classified{err, ErrApplication}
	}
	r.pipeline, err = pipeline.Start(pipeline.Config{
		Replica: settings, Rejoin: o.Rejoin, Misbehave: o.Misbehave, Adversary: labAdversary{}, Logger: o.Logger,
		Snapshots: r.applier.snapshots(), PreferBlocks: o.Application != nil,
	})
	if err != nil {
		return nil, err
	}
	if err := r.attach(settings, o); err != nil {
		return nil, errors.Join(err, r.pipeline.Close())
	}
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	go r.run(ctx)
	return r, nil
}

// attach puts the application and the HTTP ports on the running pipeline.
func (r *Replica) attach(settings *config.Replica, o Options) (err error) {
	if o.Application != nil {
		r.admit, r.applier.marks = o.Application.Admit, r.marks
		if err := r.applier.attach(r.pipeline.Ledger(), o.Rejoin, r.pipeline.Report); err != nil {
			return classified{err, ErrApplication}
		}
	}
	r.server, err = api.Start(api.Config{
		Replica: settings, Backend: api.Pipeline(r.pipeline), Admit: r.admit, Snapshots: r.applier.snapshots(), Logger: o.Logger,
	})
	return err
}

// run waits for Close or for any part to fail, and then stops the readers of
// the ledger before the pipeline closes it.
func (r *Replica) run(ctx context.Context) {
	defer close(r.done)
	defer r.endLog()
	var applyErr, serveErr error
	applying := make(chan struct{})
	go func() {
		defer close(applying)
		if r.applier != nil {
			applyErr = r.applier.run(ctx)
			r.stop()
		}
	}()
	select {
	case <-ctx.Done():
	case <-r.pipeline.Done():
		if errors.Is(r.pipeline.Err(), pipeline.ErrRetired) {
			r.server.Linger(ctx)
		}
	case serveErr = <-r.server.Failed():
	}
	r.stop()
	r.server.Close()
	<-applying
	closeErr := r.pipeline.Close()
	// The first of these is the cause; the others would only repeat it.
	r.err = cmp.Or(r.pipeline.Err(), applyErr, serveErr, closeErr)
}

// Close stops the replica, waits for a running Apply, and returns what Err
// then does. The application must not call it from its own methods.
func (r *Replica) Close() error {
	r.stop()
	<-r.done
	return r.err
}

// Done is closed when the replica has stopped and released its ports and
// folder: after Close, or after its disk or its application failed.
func (r *Replica) Done() <-chan struct{} { return r.done }

// Err returns the failure that stopped the replica. It is nil while the replica
// runs, and after a clean Close.
func (r *Replica) Err() error {
	select {
	case <-r.done:
		return r.err
	default:
		return nil
	}
}

// URL returns the address on which the client API listens, such as "http://127.0.0.1:7000".
func (r *Replica) URL() string { return r.server.URL() }

// AdminURL returns the address on which the admin port listens.
func (r *Replica) AdminURL() string { return r.server.AdminURL() }

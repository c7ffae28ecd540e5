package pipeline

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

// Start opens the ledger, restores the open epochs and joins the cluster. It
// does not wait for any peer.
func Start(c Config) (*Replica, error) {
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return startOrSetAside(c)
}

func start(c Config) (*Replica, error) {
	b, err := newBudget(c.Replica)
	if err != nil {
		return nil, err
	}
	n := c.Replica.Cluster.N
	r := &Replica{
		self: c.Replica.Index, tolerated: c.Replica.Cluster.F,
		log: c.Logger, started: time.Now(), links: newLinks(n, c.Logger), faults: newFaultLog(n, c.Logger),
		waiters: waiters{}, inbox: inbox{signal: make(chan struct{}, 1)}, room: room{limit: b.mempool},
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	if r.links.founder, err = newFounder(c.Replica); err != nil {
		return nil, err
	}
	if r.ledger, err = openLedger(c, b, r.links.founder.pending()); err != nil {
		return nil, err
	}
	r.disk, r.workers = newDisk(r.ledger, &r.inbox, &r.timings), newWorkers(&r.inbox)
	if err = r.recover(c, b); err == nil {
		err = r.links.listen(c, b, r.core.MaxFrames())
	}
	if err != nil {
		return nil, errors.Join(err, r.release())
	}
	state := r.ledger.State()
	r.log.Info("replica started", "protocol", c.Replica.Cluster.Protocol.Name, "n", n, "f", c.Replica.Cluster.F,
		"height", state.Head.Height, "committed", state.Head.End(), "took", time.Since(r.started).Round(time.Millisecond))
	r.startUpkeep(c.Replica)
	go r.run(c, b)
	return r, nil
}

// openLedger makes a missing ledger only to rejoin, or before the cluster is founded.
func openLedger(c Config, b budget, founding bool) (*ledger.Ledger, error) {
	r := c.Replica
	options := ledger.Options{
		Cluster: r.Cluster.ID, Replica: r.Index, Adopt: c.Rejoin, Logger: c.Logger,
		MemoryBytes: b.ledger, RetainBytes: int64(r.RetainMB) * megabyte, DuplicateWindow: uint64(r.Cluster.DuplicateWindow),
		Overlap: uint64(r.Cluster.Overlap),
		Signers: &ledger.Signers{N: r.Cluster.N, F: r.Cluster.F, Verify: block.Ed25519(r.Cluster.Keys.Signing)},
	}
	setStage(labelLedger) // for Pebble's goroutines to inherit
	defer setStage(labelNone)
	l, err := ledger.Open(r.DataDir, options)
	if (c.Rejoin || founding) && errors.Is(err, ledger.ErrMissing) {
		if err = ledger.Create(r.DataDir, options); err == nil {
			l, err = ledger.Open(r.DataDir, options)
		}
	}
	if c.Rejoin && err == nil {
		c.Logger.Warn("rejoining: promises lost with the old disk may be broken, so this replica counts among the f faulty ones " +
			"until it has caught up and the epochs that were open have passed")
	}
	return l, err
}

// recover builds the core from the ledger and the journal.
func (r *Replica) recover(c Config, b budget) error {
	gaps, err := r.loadWindow(c.Replica.Cluster.DuplicateWindow)
	if err != nil {
		return err
	}
	cfg := coreConfig(c.Replica, b)
	cfg.Suite = r.links.founder.suite(c.Replica)
	cfg.Window, cfg.Network, cfg.Disk, cfg.Host = r.window, r.links, r.disk, host{r}
	cfg.Rejoin, cfg.PreferBlocks = c.Rejoin, c.PreferBlocks || c.Replica.RetainMB == 0
	if cfg.Snapshots, err = r.openSnapshots(c); err != nil {
		return err
	}
	if c.Misbehave != "" {
		if cfg.Network, err = misbehave(c, cfg, r.links); err != nil {
			return err
		}
		r.log.Warn("THIS REPLICA IS BYZANTINE ON PURPOSE AND COUNTS AMONG THE f FAULTY ONES", "misbehave", c.Misbehave)
	}
	r.network = cfg.Network
	state := r.ledger.State()
	r.core, err = core.New(cfg, core.Ledger{
		Head: state.Head, Certified: state.Certified, Stable: state.Stable, Oldest: state.FirstHeight, FirstID: r.ledger.FirstID(),
	})
	if err != nil {
		return err
	}
	r.core.SetTime(r.now())
	for _, gap := range gaps {
		r.core.MissIDs(gap.Height, gap.End)
	}
	if r.links.founder.pending() {
		return nil // the journal needs the keys
	}
	return r.replayJournal()
}

func coreConfig(r *config.Replica, b budget) core.Config {
	c := r.Cluster
	return core.Config{
		Params: core.Params{
			Cluster: c.ID, Protocol: c.Protocol, N: c.N, F: c.F, Overlap: c.Overlap, DuplicateWindow: c.DuplicateWindow,
			MaxBatch: mempool.Limit{Txs: c.MaxBatchTxs, Bytes: c.MaxBatchBytes}, Compress: c.Compression == charter.Zstd,
		},
		Self: r.Index, Batch: b.batch, Depth: b.epochsAhead, FetchBytes: b.fetch, UnvouchedBytes: b.unvouched, NoHandOver: r.NoHandOver,
		Random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	}
}

// release stops the goroutines and frees all that the replica holds. The loop
// is not running.
func (r *Replica) release() error {
	r.upkeep.close()
	r.links.close()
	r.workers.close()
	r.disk.close()
	if r.window != nil {
		r.window.Close()
	}
	return r.ledger.Close()
}

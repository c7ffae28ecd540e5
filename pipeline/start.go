package pipeline

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/lineage"
	"github.com/mibft/mib/ledger"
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
	r := &Replica{
		config: c, log: c.Logger, started: time.Now(), links: &links{log: c.Logger},
		waiters: waiters{}, inbox: inbox{signal: make(chan struct{}, 1)}, room: room{limit: b.mempool},
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	if r.links.founder, err = newFounder(c.Replica); err != nil {
		return nil, err
	}
	if r.ledger, err = openLedger(c, b, r.links.founder.pending() || neverJoined(c.Replica)); err != nil {
		return nil, err
	}
	r.disk, r.workers = newDisk(r.ledger, &r.inbox, &r.timings), newWorkers(&r.inbox)
	if err = r.takeSeat(); err != nil {
		return nil, errors.Join(err, r.release())
	}
	state, g := r.ledger.State(), r.seat.Chain.Latest()
	r.log.Info("replica started", "protocol", g.Protocol.Name, "n", g.N(), "f", g.F, "generation", g.Number,
		"height", state.Head.Height, "committed", state.Head.End(), "took", time.Since(r.started).Round(time.Millisecond))
	r.startUpkeep(c.Replica)
	go r.run()
	return r, nil
}

// openLedger makes a missing ledger only to rejoin, or for a replica that has never run.
func openLedger(c Config, b budget, fresh bool) (*ledger.Ledger, error) {
	r := c.Replica
	options := ledger.Options{
		Cluster: r.Cluster.ID, Replica: r.Index, Adopt: c.Rejoin, Logger: c.Logger,
		MemoryBytes: b.ledger, RetainBytes: int64(r.RetainMB) * megabyte, DuplicateWindow: uint64(r.Cluster.DuplicateWindow),
		Overlap: uint64(r.Cluster.Overlap),
		Signers: lineage.Signers(r.Cluster.Chain()),
	}
	identities, err := r.Identities()
	if err != nil {
		return nil, err
	}
	for i, identity := range identities {
		options.Identities[i] = charter.KeyOf(identity)
	}
	setStage(labelLedger) // for Pebble's goroutines to inherit
	defer setStage(labelNone)
	l, err := ledger.Open(r.DataDir, options)
	if (c.Rejoin || fresh) && errors.Is(err, ledger.ErrMissing) {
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

// takeSeat builds the core from the ledger and the journal, and listens for its peers.
func (r *Replica) takeSeat() (err error) {
	state := r.ledger.State()
	extent := core.Ledger{Head: state.Head, Certified: state.Certified, Stable: state.Stable, Oldest: state.FirstHeight, FirstID: r.ledger.FirstID()}
	s, err := r.findSeat(extent)
	if err != nil {
		return err
	}
	var gaps []ledger.Gap
	if r.window == nil {
		if gaps, err = r.loadWindow(s.cluster.DuplicateWindow); err != nil {
			return err
		}
	}
	if err := r.startCore(s, extent); err != nil {
		return err
	}
	for _, gap := range gaps {
		r.core.MissIDs(gap.Height, gap.End)
	}
	r.publishMembers()
	r.noteSeat()
	if !r.links.founder.pending() { // else the journal lacks its keys
		if err := r.replayJournal(); err != nil {
			return err
		}
	}
	return r.listen()
}

// startCore changes nothing that Stats reads unless it succeeds.
func (r *Replica) startCore(s seat, extent core.Ledger) (err error) {
	c := r.config
	if s.Chain.Latest().Number > 0 {
		r.links.founder = nil
	}
	cfg := coreConfig(c, &s)
	cfg.Window, cfg.Network, cfg.Disk, cfg.Host = r.window, r.links, r.disk, host{r}
	if cfg.Suite, err = r.suite(&s); err != nil {
		return err
	}
	if cfg.Snapshots, err = r.openSnapshots(c); err != nil {
		return err
	}
	if r.links.listener = nil; c.Misbehave != "" && s.Role == core.Member {
		if cfg.Network, err = misbehave(c, &cfg, r.links); err != nil {
			return err
		}
		r.log.Warn("THIS REPLICA IS BYZANTINE ON PURPOSE AND COUNTS AMONG THE f FAULTY ONES", "misbehave", c.Misbehave)
	}
	started, err := core.New(cfg, extent)
	if err != nil {
		return err
	}
	started.SetTime(r.now())
	r.faults = r.faults.forSeat(&r.seat, &s, r.log)
	r.core, r.seat, r.network, r.links.transport = started, s, cfg.Network, nil
	return nil
}

func coreConfig(c Config, s *seat) core.Config {
	b := &s.budget
	return core.Config{
		Params: core.ParamsOf(s.Chain), Seat: s.Seat, Self: s.Self,
		Batch: b.batch, Depth: b.epochsAhead, FetchBytes: b.fetch, UnvouchedBytes: b.unvouched,
		AlwaysShards: ablation.Off(ablation.WholeProposals),
		NoHandOver:   c.Replica.NoHandOver, Rejoin: c.Rejoin, PreferBlocks: c.PreferBlocks || c.Replica.RetainMB == 0,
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

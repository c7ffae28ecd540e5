package pipeline

import (
	"fmt"
	"time"

	"github.com/mibft/mib/internal/config/text"
	"github.com/mibft/mib/wire/quic"
)

// foundingLogGap is the least time between two lines on the founding's progress.
const foundingLogGap = 2 * time.Second

// found runs before the loop, until the cluster has its keys. It returns false
// if the replica is to stop.
func (r *Replica) found(c Config, b budget) (bool, error) {
	if !r.links.founder.pending() {
		return true, nil
	}
	tick := time.NewTicker(foundingLogGap)
	defer tick.Stop()
	for logged := ""; ; {
		if done, err := r.foundingStep(c, b); done || err != nil {
			return err == nil, err
		}
		select {
		case <-r.stop:
			return false, nil
		case <-r.ledger.Failed():
			return false, r.ledger.Err()
		case <-r.links.transport.Ready():
		case <-tick.C:
			if progress := r.links.founder.Progress().String(); progress != logged {
				r.log.Info("founding", "progress", progress)
				logged = progress
			}
		}
	}
}

func (r *Replica) foundingStep(c Config, b budget) (done bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l, f := r.links, r.links.founder
	for _, e := range l.transport.Poll(nil) {
		if e.Kind == quic.Connected {
			l.sessions[e.Peer] = e.Session
		}
		if !f.observe(&e) {
			e.Frame.Release()
		}
	}
	// A ledger with blocks has outlived the record, and holds this replica's promises.
	if f.Forgot() && !c.Rejoin && r.ledger.State().Head.Height == 0 {
		return false, fmt.Errorf("this member has founded the cluster before, and its folder has no trace of that: if its disk was lost, start once with mib run --dir %s --rejoin",
			text.ShellWord(c.Replica.Dir))
	}
	if err := f.save(); err != nil {
		return false, err
	}
	f.flush(l)
	l.transport.Flush()
	if !f.Done() {
		return false, nil
	}
	return true, r.leaveFounding(c, b)
}

// leaveFounding starts every link afresh, since the core has missed what members
// that were done earlier said on them.
func (r *Replica) leaveFounding(c Config, b budget) error {
	l := r.links
	if err := l.founder.makeKeys(); err != nil {
		return err
	}
	if err := r.replayJournal(); err != nil {
		return err
	}
	l.close()
	for peer := range l.sessions {
		l.sessions[peer] = 0
		l.founder.Disconnected(peer)
	}
	closed := l.transport
	if err := l.listen(c, b, r.core.MaxFrames()); err != nil {
		l.transport = closed // for Stats
		return err
	}
	r.log.Info("founded: every member has signed, and the keys are complete", "cluster", fmt.Sprintf("%x", c.Replica.Cluster.ID))
	return nil
}

func whyFounding(r *Replica, s *Stats) string {
	if !r.links.founder.pending() {
		return ""
	}
	progress := r.links.founder.Progress()
	s.WaitingFor = progress.WaitingFor
	return progress.String()
}

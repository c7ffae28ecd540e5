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
func (r *Replica) found() (bool, error) {
	if !r.links.founder.pending() {
		return true, nil
	}
	tick := time.NewTicker(foundingLogGap)
	defer tick.Stop()
	for logged := ""; ; {
		if done, err := r.foundingStep(); done || err != nil {
			return err == nil, err
		}
		select {
		case <-r.stop:
			return false, nil
		case <-r.ledger.Failed():
			return false, r.ledger.Err()
		case <-r.links.transport.Ready():
		case <-r.inbox.signal:
		case <-tick.C:
			if progress := r.links.founder.Progress().String(); progress != logged {
				r.log.Info("founding", "progress", progress)
				logged = progress
			}
		}
	}
}

func (r *Replica) foundingStep() (done bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c, l, f := r.config, r.links, r.links.founder
	r.core.SetTime(r.now())
	for _, e := range l.transport.Poll(nil) {
		if e.Kind == quic.Connected {
			l.sessions[e.Peer] = e.Session
		}
		if e.Kind == quic.Answered {
			answered(r.core, &e)
		} else if !f.observe(&e) {
			e.Frame.Release()
		}
	}
	// A founder that starts anew may find that the members have changed since.
	for _, job := range r.inbox.takeJobs() {
		r.core.Finish(job)
	}
	if r.core.Inquire(); r.core.Outdated() {
		return true, nil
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
	return true, r.leaveFounding()
}

// leaveFounding starts every link afresh, since the core has missed what members
// that were done earlier said on them.
func (r *Replica) leaveFounding() error {
	l := r.links
	if err := l.founder.makeKeys(); err != nil {
		return err
	}
	if err := r.replayJournal(); err != nil {
		return err
	}
	l.close()
	r.core.CancelInquiries()
	if err := r.listen(); err != nil {
		return err
	}
	r.log.Info("founded: every member has signed, and the keys are complete", "cluster", fmt.Sprintf("%x", r.seat.cluster.ID))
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

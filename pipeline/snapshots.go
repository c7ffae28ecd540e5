package pipeline

import "github.com/mibft/mib/internal/core/snapshot"

// openSnapshots returns nil unless the application has snapshots.
func (r *Replica) openSnapshots(c Config) (*snapshot.Config, error) {
	if r.snapshots = c.Snapshots; r.snapshots == nil {
		return nil, nil
	}
	return r.snapshots.Open(func() { r.inbox.post(func(*mail) {}) })
}

func (r *Replica) deliverSnapshots() {
	if machine := r.core.Snapshots(); machine != nil {
		r.snapshots.Deliver(machine, r.ledger.State().FirstIndex)
	}
}

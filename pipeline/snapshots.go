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
	if r.snapshots != nil {
		r.snapshots.Deliver(r.core.Snapshots(), r.ledger.State().FirstIndex)
	}
}

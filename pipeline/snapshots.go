package pipeline

import "github.com/mibft/mib/internal/core/snapshot"

// openSnapshots returns nil unless the application has snapshots. A later
// core gets nil too, since it inherits the first one's machine.
func (r *Replica) openSnapshots(c Config) (*snapshot.Config, error) {
	if c.Snapshots == nil || r.snapshots != nil {
		return nil, nil
	}
	r.snapshots = c.Snapshots
	return r.snapshots.Open(func() { r.inbox.post(func(*mail) {}) })
}

func (r *Replica) deliverSnapshots() {
	if machine := r.core.Snapshots(); machine != nil {
		r.snapshots.Deliver(machine, r.ledger.State().FirstIndex)
	}
}

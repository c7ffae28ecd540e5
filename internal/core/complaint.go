package core

// complainLate has a member that got bad shares show the others who dealt them. The
// core's pool keeps the records until they commit, and a later core makes them again.
func (c *Core) complainLate() {
	m, seat := &c.members, c.cfg.Seat
	if !seat.BadShares || m.complained || !c.takesPart() || c.farBehind() || c.tip.Height < m.first-1 {
		return
	}
	m.complained = true
	state := m.Clone()
	var records [][]byte
	c.start(&Job{Stage: StageCatchUp, run: func() { records = state.LateComplaints(seat.Identity) }, finish: func() {
		for _, record := range records {
			c.admitRecord(record)
		}
	}})
}

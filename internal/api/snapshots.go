package api

// snapshots adds the series of a replica whose application has snapshots.
func (m samples) snapshots(service *service) {
	if service.Snapshots == nil {
		return
	}
	s := service.Snapshots.Stats()
	m.gauge("snapshot_position", "The transactions that the newest certified snapshot here reflects; 0 if there is none.", float64(s.Held.Position))
	m.gauge("snapshot_bytes", "The size of that snapshot.", float64(s.Held.Size))
	m.gauge("snapshot_gap", "1 while the ledger lacks blocks that follow that snapshot.", truth(s.Held.Position < service.ledger.State().FirstIndex))
	m.gauge("snapshot_disk_bytes", "The size of all whole snapshots here.", float64(s.StoredBytes))
	m.counter("snapshots_taken_total", "Snapshots saved.", s.Taken)
	m.counter("snapshots_skipped_total", "Snapshots that failed, or that overlapped another.", s.Skipped)
	m.counter("snapshots_restored_total", "Snapshots that the application has restored.", s.Restored)
	m.counter("snapshot_fetched_bytes_total", "Bytes of snapshots fetched from peers.", s.FetchedBytes)
	m.counter("snapshot_served_bytes_total", "Bytes of snapshots served to peers.", s.ServedBytes)
	const remaining = "What is left of the recovery under way, by step."
	m.gauge("snapshot_remaining_bytes", remaining, float64(s.Incoming.Size-s.IncomingBytes), "step", "fetch")
	m.gauge("snapshot_remaining_bytes", remaining, float64(s.RestoreSize-min(s.RestoreRead, s.RestoreSize)), "step", "restore")
}

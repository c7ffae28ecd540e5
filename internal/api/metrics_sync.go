package api

import "github.com/mibft/mib/pipeline"

func (m samples) sync(s *pipeline.SyncStats) {
	m.gauge("syncing", "1 while it starts from a checkpoint.", truth(s.Syncing))
	m.gauge("sync_ids", "IDs of the duplicate window that are here, while it is syncing.", float64(s.SyncedIDs))
	m.gauge("sync_window_ids", "IDs that the duplicate window needs, while it is syncing.", float64(s.WindowIDs))
	m.counter("checkpoints_total", "Times that it has started from a checkpoint.", s.Checkpoints)
	m.counter("skipped_blocks_total", "Blocks that it has skipped, since its peers had pruned them.", s.SkippedBlocks)
	m.gauge("rolled_back", "1 once it is proved that this process started from an old copy of its data.", truth(s.RolledBack))
}

package api

import "github.com/mibft/mib/pipeline"

func (m samples) storage(s *pipeline.StorageStats) {
	m.gauge("damaged_blocks", "Blocks that are damaged on disk and wait for a peer's copy.", float64(s.Damaged))
	m.counter("damage_found_total", "Blocks found damaged, by a reader or the scrub.", s.Found)
	m.counter("repaired_blocks_total", "Damaged blocks that were rewritten.", s.Repaired)
	m.counter("scrubbed_bytes_total", "Bytes of bodies and IDs that the scrub has read.", s.ScrubbedBytes)
	m.counter("scrub_passes_total", "Finished passes of the scrub over all retained blocks.", s.ScrubPasses)
	m.gauge("disk_size_bytes", "The size of the data folder's disk.", float64(s.DiskBytes))
	m.gauge("disk_free_bytes", "The room left on the data folder's disk.", float64(s.DiskFreeBytes))
	m.gauge("disk_low", "1 while that disk is nearly full.", truth(s.DiskLow))
}

// Package checkpoint brings back a replica whose next block its peers have pruned.
// Like the core that drives it, it has no goroutine, clock, socket or disk.
//
// Such a replica needs no old bodies. It needs one certified block to go on from,
// the anchor, and the duplicate window up to there: the ID lists of the blocks that
// hold the last D transactions. Each list proves itself by its header's root and
// certificate, so no peer is trusted. Claims only decide what is asked of whom.
//
// A Trial decides whether to skip at all, and a Sync does it.
package checkpoint

package pipeline

import (
	"time"

	"github.com/mibft/mib/internal/buildinfo"
)

// Stats is a snapshot of a replica. Counters start at zero with the process.
type Stats struct {
	// State is "ready" if the replica can commit now. Any other word comes with
	// a sentence in Unready that says why not.
	State, Unready string
	WaitingFor     []int  // the replicas that the founding waits for
	Version        string // of MiB
	Generation     uint64 // of the cluster's members, from 0

	Height     uint64 // the last durable block
	Committed  uint64 // transactions in the log
	Certified  uint64 // every block up to here has its certificate
	Stable     uint64 // epochs up to here are closed
	OpenEpochs int
	CatchingUp bool // f+1 peers are beyond this replica's window
	// Stranded is set while the peers no longer retain the blocks it lacks, and
	// cannot serve a checkpoint either.
	Stranded bool

	OneStepDecisions  uint64
	BackupDecisions   uint64
	Coins             uint64 // common coins computed
	AcceptedProposals uint64 // of all proposers
	RejectedProposals uint64
	ShardRequests     uint64 // proposals that had to be asked for from their witnesses
	OwnRejected       uint64 // own non-empty proposals voted out
	ProposedBytes     uint64 // transaction bytes in accepted proposals
	DuplicateBytes    uint64 // those of them dropped as duplicates
	SavedBytes        uint64 // by compressing the own proposals
	HandedOverTxs     uint64
	FetchedBlocks     uint64
	BusyRefusals      uint64 // submissions refused with ErrBusy

	MempoolTxs        int
	MempoolBytes      int64
	MempoolLimitBytes int64
	QueuedJobs        int
	QueuedJournal     int // bytes waiting for a sync
	QueuedBlocks      int

	Storage StorageStats
	Sync    SyncStats

	Origins []OriginStats // by replica, this one included
	Stages  []StageStats
	Peers   []PeerStats // by replica; the entry for oneself is zero
}

// OriginStats counts the transaction bytes that one replica has put in the log.
type OriginStats struct {
	BatchBytes  uint64 // through its own batches; fetched blocks do not tell
	HandedBytes uint64 // through this replica's, after a hand-over
}

// StageStats is a histogram of the time that one stage takes.
type StageStats struct {
	// Name is ingest, encrypt, disperse, agree, decrypt, commit, journal, or
	// total (from a submission to its acknowledgement).
	Name    string
	Count   uint64
	Sum     time.Duration
	Buckets []Bucket
}

// Bucket counts the observations of at most UpTo, those of earlier buckets included.
type Bucket struct {
	UpTo  time.Duration
	Count uint64
}

// PeerStats describes the link to one peer.
type PeerStats struct {
	Connected     bool
	Height        uint64 // as the peer claims
	BytesSent     uint64
	BytesReceived uint64
	QueuedBytes   int
	RTT           time.Duration
	RefusedBytes  uint64            // of hand-overs that were dropped
	ServedBytes   uint64            // of blocks that it fetched
	ShedShards    uint64            // dropped, as too many of its shards had no known root
	Pauses        uint64            // times that it was not read, for sending too much
	Faults        map[string]uint64 // provable faults by kind
}

// Stats returns the current figures, or the last ones of a stopped replica.
func (r *Replica) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.core.Stats()
	s := Stats{
		Height: c.Height, Committed: c.Committed, Certified: c.Certified, Stable: c.Stable, OpenEpochs: c.OpenEpochs,
		OneStepDecisions: c.OneStepDecisions, BackupDecisions: c.BackupDecisions, Coins: c.Coins,
		AcceptedProposals: c.AcceptedProposals, RejectedProposals: c.RejectedProposals, OwnRejected: c.OwnRejected,
		ShardRequests: c.ShardRequests,
		ProposedBytes: c.ProposedBytes, DuplicateBytes: c.DuplicateBytes, SavedBytes: c.SavedBytes,
		HandedOverTxs: c.HandedOverTxs, FetchedBlocks: c.FetchedBlocks, BusyRefusals: r.room.refused.Load(),
		MempoolTxs: c.MempoolTxs, MempoolBytes: r.room.used.Load(), MempoolLimitBytes: r.room.limit,
		QueuedJobs: r.workers.epochs.len() + r.workers.catchUp.len(), QueuedJournal: r.disk.journalBytes, QueuedBlocks: c.QueuedBlocks,
		Stages: r.timings.snapshot(), Peers: make([]PeerStats, r.seat.cluster.N),
	}
	s.CatchingUp, s.Stranded = r.core.Lag()
	s.Sync = r.syncStats(&c)
	s.Storage = r.storageStats()
	for i := range s.Peers {
		counts := r.core.PeerCounts(i)
		s.Origins = append(s.Origins, OriginStats{BatchBytes: counts.BatchBytes, HandedBytes: counts.HandedBytes})
		if i != r.seat.Self {
			s.Peers[i] = r.peerStats(i)
		}
	}
	s.Version, s.Generation = buildinfo.Version(), r.seat.Chain.Latest().Number
	s.State, s.Unready = r.assess(&s)
	return s
}

func (r *Replica) peerStats(peer int) PeerStats {
	link, counts := r.links.stats(peer), r.core.PeerCounts(peer)
	s := PeerStats{
		Connected: link.Connected, Height: r.core.PeerHeight(peer), BytesSent: link.BytesSent, BytesReceived: link.BytesReceived,
		QueuedBytes: link.QueuedBytes, RTT: link.RTT, Faults: map[string]uint64{},
		RefusedBytes: counts.RefusedBytes, ServedBytes: counts.ServedBytes, ShedShards: counts.ShedShards, Pauses: counts.Pauses,
	}
	for kind, count := range r.faults.peers[peer].kinds {
		s.Faults[string(kind)] = count.total
	}
	return s
}

package api

import (
	"bytes"
	"errors"
	"net/http"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// The extent of GET /v1/recent.
const (
	recentBlocks    = 48
	previewedBlocks = 8
	previewedTxs    = 3
	previewBytes    = 96
)

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func connectedPeers(stats *pipeline.Stats) (count int) {
	for _, peer := range stats.Peers {
		if peer.Connected {
			count++
		}
	}
	return count
}

func (s *service) getStatus(w http.ResponseWriter, r *http.Request) error {
	s.proveIdentity(w, r)
	members, stats, state := s.members(), s.Backend.Stats(), s.ledger.State()
	cluster := members.Chain.Latest()
	status := types.Status{
		Replica: members.Self, Cluster: members.Chain.Cluster(), Protocol: cluster.Protocol.Name, N: cluster.N(), F: cluster.F,
		Height: state.Head.Height, Committed: state.Head.End(), HeadHash: state.Head.Hash(),
		Certified: state.Certified, FirstIndex: state.FirstIndex, DuplicateWindow: cluster.DuplicateWindow,
		PeersConnected: connectedPeers(&stats), CatchingUp: stats.CatchingUp, Stranded: stats.Stranded,
		Ready: stats.Unready == "", State: stats.State, Reason: stats.Unready, WaitingFor: stats.WaitingFor,
		SyncedIDs: stats.Sync.SyncedIDs, WindowIDs: stats.Sync.WindowIDs, Checkpoints: stats.Sync.Checkpoints, RolledBack: stats.Sync.RolledBack,
		Version: stats.Version, Generation: cluster.Number,
		OneStepDecisions: stats.OneStepDecisions, BackupDecisions: stats.BackupDecisions,
		MempoolTxs: stats.MempoolTxs, MempoolBytes: stats.MempoolBytes,
		Changes: describeChanges(&members), BadDealers: members.BadDealers,
		Peers: peers(&stats, members.Self), Features: []string{types.FeatureOrdered, types.FeaturePrivate},
	}
	total := totalLatency(&stats)
	status.LatencyCount, status.LatencySumMS = total.Count, milliseconds(total.Sum)
	s.writeJSON(w, http.StatusOK, status)
	return nil
}

func totalLatency(stats *pipeline.Stats) pipeline.StageStats {
	for _, stage := range stats.Stages {
		if stage.Name == "total" {
			return stage
		}
	}
	return pipeline.StageStats{}
}

func peers(stats *pipeline.Stats, self int) []types.Peer {
	peers := make([]types.Peer, 0, len(stats.Peers))
	for replica, p := range stats.Peers {
		if replica == self {
			continue
		}
		peer := types.Peer{
			Replica: replica, Connected: p.Connected, Height: p.Height, RTTMS: milliseconds(p.RTT),
			BytesSent: p.BytesSent, BytesReceived: p.BytesReceived,
		}
		for _, count := range p.Faults {
			peer.Faults += count
		}
		peers = append(peers, peer)
	}
	return peers
}

func (s *service) getRecent(w http.ResponseWriter, r *http.Request) error {
	held, err := s.reads.take(r.Context(), scanBytes, s.limits.briefWait)
	if err != nil {
		return err
	}
	blocks, err := s.recentBlocks()
	held.release()
	if err != nil {
		return err
	}
	recent := types.Recent{Blocks: blocks}
	stats := s.Backend.Stats()
	total := totalLatency(&stats)
	recent.LatencyCount = total.Count
	for _, stage := range stats.Stages {
		switch stage.Name {
		case "disperse", "agree", "decrypt", "commit":
			recent.EpochStages = append(recent.EpochStages, types.Stage{Name: stage.Name, Count: stage.Count, SumMS: milliseconds(stage.Sum)})
		}
	}
	for _, bucket := range total.Buckets {
		recent.Latency = append(recent.Latency, types.Bucket{UpToMS: milliseconds(bucket.UpTo), Count: bucket.Count})
	}
	s.writeJSON(w, http.StatusOK, recent)
	return nil
}

func (s *service) recentBlocks() ([]types.RecentBlock, error) {
	blocks := make([]types.RecentBlock, 0, recentBlocks)
	previewed := 0
	for height := s.ledger.State().Head.Height; height > 0 && len(blocks) < recentBlocks; height-- {
		header, _, err := s.ledger.Header(height)
		var previews []types.Preview
		if err == nil && header.Count > 0 && previewed < previewedBlocks {
			previewed++
			previews, err = s.previews(&header)
		}
		if errors.Is(err, ledger.ErrPruned) {
			break
		}
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, types.RecentBlock{Header: types.FromHeader(&header), Previews: previews})
	}
	return blocks, nil
}

func (s *service) previews(header *block.Header) (previews []types.Preview, err error) {
	chain := s.members().Chain
	err = s.ledger.Scan(header.FirstIndex, min(int(header.Count), previewedTxs), func(index, _ uint64, _ *block.ID, tx []byte) error {
		preview := types.Preview{Index: index, Size: len(tx), Start: bytes.Clone(tx[:min(len(tx), previewBytes)])}
		if record, ok := membership.Parse(chain.Cluster(), tx); ok && chain.Marks(header.Height, tx) {
			preview.Control = record.Kind.String()
		}
		previews = append(previews, preview)
		return nil
	})
	return previews, err
}

package api

import (
	"maps"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/mibft/mib/internal/logqueue"
	"github.com/mibft/mib/pipeline"
	"github.com/mibft/mib/protocol"
)

func newRefusalCounter() *prometheus.CounterVec {
	return prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "mib_http_refusals_total", Help: "Requests answered with an error, by status.",
	}, []string{"status"})
}

// registry is private to one replica, so that several can share a process.
func (s *service) registry(clients *limitedListener) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		s.refusals,
		collector{s, clients},
	)
	return registry
}

// collector reports one snapshot of the replica at each scrape.
type collector struct {
	*service
	clients *limitedListener
}

// Describe sends nothing, which lets the series follow the peers and kinds of fault.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	stats, members, m := c.Backend.Stats(), c.members(), samples(out)
	cluster := members.Chain.Latest()
	m.gauge("info", "The replica's identity.", 1, "replica", strconv.Itoa(members.Self),
		"protocol", cluster.Protocol.Name, "n", strconv.Itoa(cluster.N()), "f", strconv.Itoa(cluster.F))
	m.gauge("ready", "1 if /readyz answers 200.", truth(stats.Unready == ""))
	m.gauge("state", "Always 1; the label is the state that /v1/status gives.", 1, "state", stats.State)
	m.gauge("build_info", "Always 1; the label is the version of MiB.", 1, "version", stats.Version)
	m.gauge("http_connections", "Open connections to the client API.", float64(len(c.clients.slots)))
	m.gauge("http_connections_limit", "The most that it serves at once.", float64(cap(c.clients.slots)))
	m.counter("log_lines_dropped_total", "Log lines lost to a slow or closed log.", logqueue.Dropped(c.Logger))
	m.gauge("http_followers", "Streams that follow the log.", float64(c.followers.Load()))
	m.gauge("peers_connected", "Peers with a live connection.", float64(connectedPeers(&stats)))
	m.access(c.service)
	m.members(&members)
	m.progress(&stats)
	m.agreement(&stats)
	m.queues(&stats)
	m.snapshots(c.service)
	m.storage(&stats.Storage)
	m.sync(&stats.Sync)
	for replica, origin := range stats.Origins {
		m.origin(strconv.Itoa(replica), origin)
	}
	for _, stage := range stats.Stages {
		m.stage(stage)
	}
	for replica, peer := range stats.Peers {
		if replica != members.Self {
			m.peer(strconv.Itoa(replica), peer)
		}
	}
}

type samples chan<- prometheus.Metric

func (m samples) progress(s *pipeline.Stats) {
	m.counter("committed_transactions_total", "Transactions in the log; its rate is the throughput.", s.Committed)
	m.gauge("height", "The last durable block.", float64(s.Height))
	m.gauge("certified_height", "Every block up to here has its certificate.", float64(s.Certified))
	m.gauge("stable_height", "Epochs up to here are closed.", float64(s.Stable))
	m.gauge("open_epochs", "Epochs under way.", float64(s.OpenEpochs))
	m.gauge("catching_up", "1 while the replica is behind its peers' window.", truth(s.CatchingUp))
	m.gauge("stranded", "1 while the peers no longer retain the blocks that it lacks, and cannot serve a checkpoint.", truth(s.Stranded))
	m.counter("fetched_blocks_total", "Blocks fetched from peers to catch up.", s.FetchedBlocks)
}

func (m samples) agreement(s *pipeline.Stats) {
	const decisions = "Binary agreements decided, by path."
	m.counter("decisions_total", decisions, s.OneStepDecisions, "path", "one_step")
	m.counter("decisions_total", decisions, s.BackupDecisions, "path", "backup")
	m.counter("coins_total", "Common coins computed.", s.Coins)
	m.counter("proposals_accepted_total", "Proposals of all replicas that were accepted.", s.AcceptedProposals)
	m.counter("proposals_rejected_total", "Proposals of all replicas that were voted out.", s.RejectedProposals)
	m.counter("shard_requests_total", "Proposals that did not come whole in time, so that their witnesses were asked for shards.", s.ShardRequests)
	m.counter("own_proposals_rejected_total", "Own non-empty proposals that were voted out.", s.OwnRejected)
	m.counter("proposed_bytes_total", "Transaction bytes in accepted proposals.", s.ProposedBytes)
	m.counter("compression_saved_bytes_total", "Bytes by which compression has shrunk the own proposals.", s.SavedBytes)
	m.counter("duplicate_bytes_total", "Proposed bytes dropped as duplicates.", s.DuplicateBytes)
	m.counter("handed_over_transactions_total", "Transactions handed to peers after rejections.", s.HandedOverTxs)
}

func (m samples) queues(s *pipeline.Stats) {
	m.gauge("mempool_transactions", "Transactions that wait to commit.", float64(s.MempoolTxs))
	m.gauge("mempool_bytes", "Room in use in the mempool.", float64(s.MempoolBytes))
	m.gauge("mempool_limit_bytes", "Room in the mempool.", float64(s.MempoolLimitBytes))
	m.counter("busy_refusals_total", "Submissions refused because the mempool was full.", s.BusyRefusals)
	m.gauge("queued_jobs", "Coding and cryptography jobs that wait for a worker.", float64(s.QueuedJobs))
	m.gauge("queued_journal_bytes", "Journal bytes that wait for a sync.", float64(s.QueuedJournal))
	m.gauge("queued_blocks", "Blocks that wait for a sync.", float64(s.QueuedBlocks))
}

func (m samples) stage(s pipeline.StageStats) {
	buckets := make(map[float64]uint64, len(s.Buckets))
	for _, bucket := range s.Buckets {
		buckets[bucket.UpTo.Seconds()] = bucket.Count
	}
	desc := describe("stage_duration_seconds", "Time in each stage; total runs from a submission to its acknowledgement.", "stage", s.Name)
	m <- prometheus.MustNewConstHistogram(desc, s.Count, s.Sum.Seconds(), buckets)
}

func (m samples) origin(replica string, o pipeline.OriginStats) {
	const help = "Transaction bytes that a replica has put in the log: through its own batches, or handed over to this one."
	m.counter("origin_bytes_total", help, o.BatchBytes, "origin", replica, "via", "batch")
	m.counter("origin_bytes_total", help, o.HandedBytes, "origin", replica, "via", "hand_over")
}

func (m samples) peer(replica string, p pipeline.PeerStats) {
	m.gauge("peer_connected", "1 while the peer is connected.", truth(p.Connected), "peer", replica)
	m.gauge("peer_height", "The height that the peer claims.", float64(p.Height), "peer", replica)
	m.counter("peer_sent_bytes_total", "Bytes sent to the peer.", p.BytesSent, "peer", replica)
	m.counter("peer_received_bytes_total", "Bytes received from the peer.", p.BytesReceived, "peer", replica)
	m.gauge("peer_queued_bytes", "Bytes that wait to be sent to the peer.", float64(p.QueuedBytes), "peer", replica)
	m.counter("peer_refused_hand_over_bytes_total", "Bytes that the peer handed over and that were dropped.", p.RefusedBytes, "peer", replica)
	m.counter("peer_served_bytes_total", "Bytes that the peer has fetched to catch up.", p.ServedBytes, "peer", replica)
	m.counter("peer_shed_shards_total", "Shards of the peer that were dropped, as too many had no known root.", p.ShedShards, "peer", replica)
	m.counter("peer_pauses_total", "Times that the peer was not read, for sending far more than is needed.", p.Pauses, "peer", replica)
	m.gauge("peer_rtt_seconds", "Round-trip time to the peer.", p.RTT.Seconds(), "peer", replica)
	// A series that began at 1 would show Prometheus no increase at the first fault.
	faults := map[string]uint64{}
	for _, kind := range protocol.FaultKinds() {
		faults[string(kind)] = 0
	}
	maps.Copy(faults, p.Faults)
	for kind, count := range faults {
		m.counter("peer_faults_total", "Provable faults of the peer, by kind.", count, "peer", replica, "kind", kind)
	}
}

func (m samples) gauge(name, help string, value float64, labels ...string) {
	m <- prometheus.MustNewConstMetric(describe(name, help, labels...), prometheus.GaugeValue, value)
}

func (m samples) counter(name, help string, value uint64, labels ...string) {
	m <- prometheus.MustNewConstMetric(describe(name, help, labels...), prometheus.CounterValue, float64(value))
}

// describe takes labels as names and values in turn.
func describe(name, help string, labels ...string) *prometheus.Desc {
	fixed := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		fixed[labels[i]] = labels[i+1]
	}
	return prometheus.NewDesc("mib_"+name, help, nil, fixed)
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

package api

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/pipeline"
)

func statsWithPeers(connected int) pipeline.Stats {
	stats := pipeline.Stats{Peers: make([]pipeline.PeerStats, 6)}
	for i := 1; i <= connected; i++ {
		stats.Peers[i].Connected = true
	}
	return stats
}

func TestReadiness(t *testing.T) {
	f := newFixture(t)
	ready := f.AdminURL() + "/readyz"
	f.setStats(pipeline.Stats{State: "no_quorum", Unready: "3 peers are connected and 4 are needed"})
	f.get(f.AdminURL() + "/healthz").is(200)
	f.get(ready).refuses(503, "3 peers are connected and 4 are needed")
	f.setStats(pipeline.Stats{State: "ready"})
	f.get(ready).is(200)
}

func TestStatusAndRecent(t *testing.T) {
	f := newFixture(t)
	f.setStats(statsWithPeers(4))
	f.commit(numbered(0, 5, 500))
	head := f.commit(nil)
	s := decode[types.Status](f.get("/v1/status").is(200))
	if s.Protocol != "mib5" || s.N != 6 || s.F != 1 || s.Height != 2 || s.Committed != 5 || s.HeadHash != head.Hash() || s.PeersConnected != 4 || len(s.Peers) != 5 || !s.Ready {
		t.Errorf("status is %+v", s)
	}
	blocks := decode[types.Recent](f.get("/v1/recent").is(200)).Blocks
	if len(blocks) != 2 || len(blocks[1].Previews) != previewedTxs || blocks[1].Previews[0].Size != 500 || len(blocks[1].Previews[0].Start) != previewBytes {
		t.Errorf("recent blocks are %+v", blocks)
	}
}

func TestMetricsAreServedAndDocumented(t *testing.T) {
	f := newFixture(t)
	stats := statsWithPeers(5)
	stats.Committed, stats.OneStepDecisions, stats.BackupDecisions, stats.RejectedProposals = 11, 12, 13, 14
	stats.Peers[2] = pipeline.PeerStats{BytesSent: 15, RTT: time.Second / 4, Faults: map[string]uint64{"bad shard": 16}}
	stats.Stages = []pipeline.StageStats{{Name: "agree", Count: 3, Sum: time.Second, Buckets: []pipeline.Bucket{{UpTo: time.Millisecond, Count: 2}}}, {Name: "total"}}
	f.setStats(stats)
	f.get("/nowhere").is(404)
	text := string(f.get(f.AdminURL() + "/metrics").is(200).text)
	for _, line := range []string{
		`mib_committed_transactions_total 11`,
		`mib_decisions_total{path="one_step"} 12`,
		`mib_decisions_total{path="backup"} 13`,
		`mib_proposals_rejected_total 14`,
		`mib_peer_sent_bytes_total{peer="2"} 15`,
		`mib_peer_rtt_seconds{peer="2"} 0.25`,
		`mib_peer_faults_total{kind="bad shard",peer="2"} 16`,
		`mib_stage_duration_seconds_bucket{stage="agree",le="0.001"} 2`,
		`mib_http_refusals_total{status="404"} 1`,
		`mib_peer_faults_total{kind="equivocation",peer="1"} 0`,
		`go_memstats_mallocs_total `,
		`process_cpu_seconds_total `,
	} {
		if !strings.Contains(text, "\n"+line) {
			t.Errorf("no %s", line)
		}
	}
	manual, err := os.ReadFile("../../docs/api.md")
	check(t, err)
	for _, match := range regexp.MustCompile(`# TYPE (mib_\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(manual), "`"+match[1]) {
			t.Errorf("docs/api.md lacks %s", match[1])
		}
	}
}

func TestProfilesShowTheIngestStage(t *testing.T) {
	f := newFixture(t)
	f.stalled.Store(true)
	f.dial("POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\nx")
	eventually(t, "a goroutine has the label", func() bool {
		return strings.Contains(string(f.get(f.AdminURL()+"/debug/pprof/goroutine?debug=1").is(200).text), `"stage":"ingest"`)
	})
	f.get(f.AdminURL()+"/debug/pprof/profile?seconds=601").refuses(400, "600")
	f.get("/debug/pprof/").is(404)
}

package quic

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net"
	"strings"
	"testing"

	"golang.org/x/time/rate"
)

// The outsider is configured as replica 0, so each of the two dials the other.
func TestOutsidersGetNowhere(t *testing.T) {
	for name, test := range map[string]struct {
		change      func(*Config)
		reason      string // in the member's log, as listener and as dialer
		explanation string // in the outsider's
	}{
		"stranger": {
			func(c *Config) { c.Key = testKey(9); c.Peers[0].Key = c.Key.Public().(ed25519.PublicKey) },
			errStranger.Error(), "does not know this replica's key",
		},
		"other cluster or parameters": {
			func(c *Config) { c.Cluster[31]++ },
			errOtherCluster.Error(), errOtherCluster.Error(),
		},
		"batch-verify off": {
			func(c *Config) { c.unbatched = true },
			"batch-verify", errOtherShares.Error(),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			configs := cluster(t, 2)
			test.change(&configs[0])
			member, outsider := startNode(t, configs[1]), startNode(t, configs[0])
			await(t, "refusals both ways", func() bool {
				if len(member.seen)+len(outsider.seen) > 0 {
					t.Fatalf("events: %v, %v", member.seen, outsider.seen)
				}
				return member.refusals.Load() >= 4 && member.log.count(test.reason) >= 2 && outsider.log.count(test.explanation) > 0
			}, member, outsider)
			if lines := member.log.count("refused a connection"); lines >= 4 {
				t.Errorf("%d log lines", lines)
			}
			await(t, "the handshakes' places", func() bool { return member.gate.pending.Load() == 0 })
		})
	}
}

func TestCertificateWithoutItsKeyIsRefused(t *testing.T) {
	configs := cluster(t, 3)
	configs[1].Peers[0].Address = freeAddress(t, "127.0.0.1")
	member, impostor := startNode(t, configs[1]), startNode(t, configs[2])
	victim, err := newIdentity(configs[0].withDefaults())
	if err != nil {
		t.Fatal(err)
	}
	victim.certificate.PrivateKey = configs[2].Key
	conn, err := impostor.endpoint.Dial(t.Context(), member.socket.LocalAddr(), victim.clientTLS(1), impostor.config.libraryConfig(3))
	if err == nil {
		_, err = conn.AcceptStream(t.Context())
	}
	if err == nil || !strings.Contains(err.Error(), "CRYPTO_ERROR") || member.Stats(0).Connected {
		t.Errorf("the impostor got %v", err)
	}
}

func TestWrongReplicaAtAnAddress(t *testing.T) {
	configs := cluster(t, 3)
	configs[0].Peers[1].Address = configs[2].Listen
	startNode(t, configs[2])
	dialer := startNode(t, configs[0])
	await(t, "the log line", func() bool { return dialer.log.count("replica 2 answers there") > 0 }, dialer)
	if dialer.Stats(1).Connected {
		t.Error("replica 2 passed for replica 1")
	}
}

func TestProtocolNamesAreExplained(t *testing.T) {
	for offered, want := range map[string]string{
		protocolName(9, [32]byte{}):                          "wire version 9",
		protocolName(1, [32]byte{}):                          "another cluster",
		protocolName(2, [32]byte{1}) + generationPart + "07": "another generation",
		inquiryName([32]byte{1}, nil):                        "inquiry",
		"h3":                                                 "not a MiB replica",
		"mib/\x1b[2J":                                        "not a MiB replica",
	} {
		if got := explainProtocols([]string{"1", offered}, Config{Cluster: [32]byte{1}}).Error(); !strings.Contains(got, want) {
			t.Errorf("%q: %s", offered, got)
		}
	}
}

func TestPeersTextIsEscapedAndShort(t *testing.T) {
	got := printable(errors.New("\x1b[2J\n" + strings.Repeat("x", 2000))).Error()
	if !strings.HasPrefix(got, `\x1b[2J\nx`) || len(got) > 400 {
		t.Errorf("got %q", got)
	}
}

func TestGateBoundsHandshakes(t *testing.T) {
	g := newGate(4)
	g.starts = rate.NewLimiter(0, int(g.limit)+2)
	var places []context.Context
	for range g.limit {
		ctx, err := g.enter(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		places = append(places, ctx)
	}
	if _, err := g.enter(t.Context()); err == nil || !g.crowded(&net.UDPAddr{}) {
		t.Fatal("a full gate let a handshake in")
	}
	for i, ctx := range places[:3] {
		g.leave(ctx)
		if _, err := g.enter(t.Context()); (err == nil) != (i < 2) {
			t.Errorf("handshake %d past the limit, with two left of the rate: %v", i, err)
		}
	}
}

func TestFullGateDoesNotCutAReplicaOff(t *testing.T) {
	configs := cluster(t, 2)
	besieged := startNode(t, configs[1])
	besieged.gate.pending.Add(besieged.gate.limit)
	link(t, besieged, startNode(t, configs[0]))
	if besieged.peers[0].session.Load().preferred {
		t.Error("a handshake passed the full gate")
	}
}

package endurance

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
	"github.com/mibft/mib/wire"
	"github.com/mibft/mib/wire/quic"
)

// faulty is the last replica of a default cluster.
const faulty = setup.DefaultN - 1

// besideFaulty watches the other replicas under a steady load. Then evidence
// says, from replica 0's metrics about it, whether the faulty one played its part.
func (t *trial) besideFaulty(ctx context.Context, c *localcluster.Cluster, evidence func(metric func(name string) float64) (string, bool)) (string, error) {
	correct := harness.First(faulty)
	return t.watchMemory(ctx, c, correct, func(ctx context.Context) (string, error) {
		rate, err := drive(ctx, c, correct, float64(t.Rate), t.Duration)
		if err != nil {
			return "", err
		}
		seen, enough := evidence(func(name string) float64 {
			value, failure := harness.Metric(ctx, c, 0, fmt.Sprintf(`mib_peer_%s{peer="%d"}`, name, faulty))
			err = errors.Join(err, failure)
			return value
		})
		if err == nil && !enough {
			err = fmt.Errorf("the faulty peer did not play its part: %s", seen)
		}
		return fmt.Sprintf("%.0f tx/s; %s", rate, seen), err
	})
}

func (t *trial) deadPeer(ctx context.Context) (string, error) {
	c, err := t.fullCluster(ctx, setup.Options{}, nil)
	if err != nil {
		return "", err
	}
	c.Kill(faulty)
	return t.besideFaulty(ctx, c, func(metric func(string) float64) (string, bool) {
		return fmt.Sprintf("%.0f KiB queued for it", metric("queued_bytes")/1024), !c.Running(faulty)
	})
}

func (t *trial) floodingPeer(ctx context.Context) (string, error) {
	c, err := t.fullCluster(ctx, setup.Options{}, nil, "--misbehave", "flood")
	if err != nil {
		return "", err
	}
	return t.besideFaulty(ctx, c, func(metric func(string) float64) (string, bool) {
		accusations, _ := harness.CheckReports(ctx, c, harness.First(faulty)) // watchMemory reports a failure
		return fmt.Sprintf("%.0f MiB read from it", metric("received_bytes_total")/megabyte), accusations > 0 && c.Running(faulty)
	})
}

func (t *trial) junkWitnesses(ctx context.Context) (string, error) {
	c, err := t.fullCluster(ctx, setup.Options{}, nil, "--misbehave", "junk-witnesses")
	if err != nil {
		return "", err
	}
	return t.besideFaulty(ctx, c, func(metric func(string) float64) (string, bool) {
		pauses := metric("pauses_total")
		return fmt.Sprintf("%.0f MiB read from it, %.0f shards shed, %.0f pauses",
			metric("received_bytes_total")/megabyte, metric("shed_shards_total"), pauses), pauses > 0 && c.Running(faulty)
	})
}

func (t *trial) deafPeer(ctx context.Context) (string, error) {
	c, err := t.fullCluster(ctx, setup.Options{}, nil)
	if err != nil {
		return "", err
	}
	c.Kill(faulty)
	transport, err := listenDeaf(c)
	if err != nil {
		return "", err
	}
	defer transport.Close()
	var announcing sync.WaitGroup
	defer announcing.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	announcing.Go(func() { announce(ctx, c, transport) })
	return t.besideFaulty(ctx, c, func(metric func(string) float64) (string, bool) {
		connected, queued, height := metric("connected"), metric("queued_bytes"), metric("height")
		return fmt.Sprintf("%.0f KiB queued for it, and it claims height %.0f", queued/1024, height), connected == 1 && queued > 0
	})
}

// listenDeaf takes the faulty replica's place with a transport that keeps its
// connections alive and reads no frame.
func listenDeaf(c *localcluster.Cluster) (*quic.Transport, error) {
	r, err := config.LoadReplica(c.ReplicaDir(faulty))
	if err != nil {
		return nil, err
	}
	cfg := quic.Config{Self: faulty, Cluster: c.Config.ID, Key: r.Secret.Signing, Listen: r.Listen, WindowBytes: 48 << 10}
	for i, member := range c.Config.Members {
		cfg.Peers = append(cfg.Peers, quic.Peer{Address: member.Address, Key: c.Config.Keys.Signing[i]})
	}
	for lane := range cfg.MaxFrame {
		cfg.MaxFrame[lane] = 64 * megabyte
	}
	transport, err := quic.Listen(cfg)
	for peer := 0; err == nil && peer < faulty; peer++ {
		transport.Throttle(peer, 48*time.Hour)
	}
	return transport, err
}

// announce claims to keep up with the cluster and asks for its latest blocks, so
// that the others always have more to send.
func announce(ctx context.Context, c *localcluster.Cluster, transport *quic.Transport) {
	sessions := make([]uint64, faulty)
	for harness.Sleep(ctx, 50*time.Millisecond) == nil {
		for _, event := range transport.Poll(nil) {
			sessions[event.Peer] = event.Session
			event.Frame.Release()
		}
		s, err := harness.Status(ctx, c, 0)
		if err != nil {
			continue
		}
		status := wire.Status{Height: s.Height, Certified: s.Certified, Stable: s.Certified, Oldest: 1}.Message()
		fetch := wire.Message{Kind: wire.KindFetch, Epoch: max(s.Certified, 17) - 16, Round: 16}
		frame := fetch.Append(status.Append(nil))
		for peer, session := range sessions {
			transport.Send(peer, session, wire.LaneVotes, frame, nil)
		}
		transport.Flush()
	}
}

package bench

import (
	"os"
	"path/filepath"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/delaynet"
)

// Relays put a wide-area network between the replicas of one run.
type Relays struct {
	Link func(from, to int) delaynet.Link

	n       int
	network *delaynet.Network // nil until the cluster has its ports
}

// Reroute is an Options.Prepare. It gives a replica a cluster.toml in which its
// peers are the relays.
func (r *Relays) Reroute(replica int, dir string) error {
	path := filepath.Join(dir, config.ClusterFile)
	cluster, err := config.LoadCluster(path)
	if err != nil {
		return err
	}
	if r.network == nil {
		var addresses []string
		for _, member := range cluster.Members {
			addresses = append(addresses, member.Address)
		}
		if r.network, err = delaynet.New(addresses, r.Link, 1); err != nil {
			return err
		}
		r.n = len(addresses)
	}
	for i, address := range r.network.Addresses(replica) {
		cluster.Members[i].Address = address
	}
	return os.WriteFile(path, cluster.TOML(), 0o644)
}

// Dropped is the share of all packets that the relays have dropped.
func (r *Relays) Dropped() float64 {
	var dropped, all uint64
	for from := range r.n {
		for to := range r.n {
			if from != to {
				stats := r.network.Stats(from, to)
				dropped, all = dropped+stats.Dropped, all+stats.Dropped+stats.Forwarded
			}
		}
	}
	return float64(dropped) / float64(max(all, 1))
}

// Close stops the relays, if they were started.
func (r *Relays) Close() error {
	if r.network == nil {
		return nil
	}
	return r.network.Close()
}

package client

import (
	"errors"

	"github.com/mibft/mib/internal/config"
)

// Cluster holds a cluster's public keys and addresses: all that is needed to
// verify a receipt.
type Cluster struct{ config *config.Cluster }

// LoadCluster reads and checks a cluster.toml.
func LoadCluster(path string) (*Cluster, error) { return wrap(config.LoadCluster(path)) }

// ParseCluster checks the contents of a cluster.toml.
func ParseCluster(data []byte) (*Cluster, error) {
	return wrap(config.ParseCluster(config.ClusterFile, data))
}

func wrap(c *config.Cluster, err error) (*Cluster, error) {
	if err != nil {
		return nil, err
	}
	return &Cluster{c.Newest()}, nil
}

func (c *Cluster) check() error {
	if c == nil || c.config == nil {
		return errors.New("no cluster: get one from LoadCluster or ParseCluster")
	}
	return nil
}

// ID is the hash of the cluster's keys and fixed parameters.
func (c *Cluster) ID() Hash { return c.config.ID }

// Protocol names the protocol that the cluster runs, such as "mib5".
func (c *Cluster) Protocol() string { return c.config.Protocol.Name }

// N is the number of replicas.
func (c *Cluster) N() int { return c.config.N }

// F is the most replicas that may be Byzantine.
func (c *Cluster) F() int { return c.config.F }

// founder is the number that a replica had in generation 0, or -1.
func (c *Cluster) founder(replica int) int {
	chain := c.config.Chain()
	return chain.All()[0].Index(chain.Latest().Keys[replica])
}

func (c *Cluster) url(replica int) string { return c.config.Members[replica].API }

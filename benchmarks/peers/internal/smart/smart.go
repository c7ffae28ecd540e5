// Package smart runs SmartBFT nodes in this process, with mutual TLS over
// loopback TCP, Ed25519 signatures and the library's synced write-ahead log.
//
// Every choice that the library leaves open is made in its favour: the leader
// stays until it fails, requests go to the leader alone, clients learn of a new
// one at once, and no ledger is kept.
package smart

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hyperledger-labs/SmartBFT/pkg/consensus"
	"github.com/hyperledger-labs/SmartBFT/pkg/types"
	"github.com/hyperledger-labs/SmartBFT/pkg/wal"
	"github.com/hyperledger-labs/SmartBFT/smartbftprotos"

	"github.com/mibft/mib/benchmarks/peers/internal/acks"
	"github.com/mibft/mib/benchmarks/peers/internal/wan"
)

const firstLeader = wan.Victim + 1

// Settings size the batches.
type Settings struct {
	BatchTxs int
	PoolTxs  int
	Interval time.Duration // after which a batch is proposed although not full
}

// Cluster is a set of running nodes. It lasts as long as the process.
type Cluster struct {
	ids   []uint64
	keys  map[uint64]ed25519.PublicKey
	nodes []*node
	links *wan.Network // nil is plain loopback

	acks   acks.Table
	leader atomic.Uint64 // as the clients know it

	mu         sync.Mutex
	headers    map[uint64][]byte // by sequence, as first delivered
	latest     types.Decision
	conflict   error
	unanswered []delivery // by some node, but not yet by the leader
}

type delivery struct {
	sequence uint64
	payload  []byte
}

// Start connects and starts n nodes.
func Start(dir string, n int, s Settings, links *wan.Network) (*Cluster, error) {
	c := &Cluster{links: links, keys: map[uint64]ed25519.PublicKey{}, headers: map[uint64][]byte{}}
	c.leader.Store(firstLeader)
	for id := uint64(1); id <= uint64(n); id++ {
		if err := c.add(filepath.Join(dir, fmt.Sprint(id)), id, s); err != nil {
			return nil, err
		}
	}
	readers, err := c.link()
	if err != nil {
		return nil, err
	}
	for _, node := range c.nodes {
		if err := node.consensus.Start(); err != nil {
			return nil, err
		}
	}
	for _, read := range readers {
		go read()
	}
	if links != nil {
		go c.followLeader()
	}
	return c, nil
}

func (c *Cluster) add(dir string, id uint64, s Settings) error {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	log, err := wal.Create(quiet{}, dir, nil)
	if err != nil {
		return err
	}
	config := types.DefaultConfig
	config.SelfID = id
	config.RequestBatchMaxCount, config.RequestPoolSize = uint64(s.BatchTxs), uint64(s.PoolTxs)
	config.RequestBatchMaxInterval = s.Interval
	config.LeaderRotation, config.DecisionsPerLeader = false, 0
	config.RequestForwardTimeout, config.RequestComplainTimeout = time.Minute, time.Minute
	tick := time.Second
	if c.links != nil {
		config.LeaderHeartbeatTimeout, tick = wan.Timeout, wan.RoundTrip
	}

	n := &node{id: id, key: key, cluster: c, outboxes: map[uint64]chan []byte{}}
	n.consensus = &consensus.Consensus{
		Config: config, WAL: log, Logger: quiet{}, Metadata: &smartbftprotos.ViewMetadata{},
		Application: n, Assembler: n, Comm: n, Signer: n, Verifier: n,
		MembershipNotifier: n, RequestInspector: n, Synchronizer: n,
		Scheduler: time.Tick(tick), ViewChangerTicker: time.Tick(tick),
	}
	c.ids, c.keys[id], c.nodes = append(c.ids, id), public, append(c.nodes, n)
	return nil
}

// link connects each pair, and returns the readers to start once the nodes run.
func (c *Cluster) link() (readers []func(), err error) {
	trusted := x509.NewCertPool()
	identities := make([]*tls.Config, len(c.nodes))
	for i, n := range c.nodes {
		if identities[i], err = identity(n.key, trusted); err != nil {
			return nil, err
		}
	}
	for i, a := range c.nodes {
		for j, b := range c.nodes[:i] {
			atA, atB, err := connect(identities[i], identities[j], func(address string) (string, error) { return c.links.Route(i, j, address) })
			if err != nil {
				return nil, err
			}
			a.outboxes[b.id], b.outboxes[a.id] = make(chan []byte, queuedFrames), make(chan []byte, queuedFrames)
			go write(atA, a.outboxes[b.id])
			go write(atB, b.outboxes[a.id])
			readers = append(readers, func() { a.read(atA, b.id) }, func() { b.read(atB, a.id) })
		}
	}
	return readers, nil
}

func (c *Cluster) record(sequence uint64, decision types.Decision) {
	c.mu.Lock()
	defer c.mu.Unlock()
	header, seen := c.headers[sequence]
	if !seen {
		c.headers[sequence], c.latest = decision.Proposal.Header, decision
		c.unanswered = append(c.unanswered, delivery{sequence, decision.Proposal.Payload})
	} else if !bytes.Equal(header, decision.Proposal.Header) {
		c.conflict = fmt.Errorf("two nodes delivered different batches as number %d", sequence)
	}
}

// Check fails if any two nodes have delivered different batches in one place.
func (c *Cluster) Check(context.Context, uint64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.conflict
}

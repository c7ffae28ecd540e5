// Package comet runs CometBFT validators in this process, connected over
// loopback TCP, each with its block store, state store and WAL on disk.
package comet

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"path/filepath"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"

	"github.com/mibft/mib/benchmarks/peers/internal/wan"
	"github.com/mibft/mib/internal/lab/load"
)

// Settings are those that differ between the scenarios.
type Settings struct {
	KeyValue bool // the example key-value application, in memory, or one that does nothing
	Gossip   bool // of transactions between mempools
	// BlockBytes caps a block.
	BlockBytes int64
	// Pause is timeout_commit, the wait between blocks.
	Pause time.Duration
	// Flush is flush_throttle_timeout; Poll is peer_gossip_sleep_duration.
	Flush, Poll time.Duration
}

func (s Settings) String() string {
	application, gossip := "no-op", "off"
	if s.KeyValue {
		application = "key-value"
	}
	if s.Gossip {
		gossip = "on"
	}
	return fmt.Sprintf("%s application, gossip %s, timeout_commit %v, flush_throttle_timeout %v, peer_gossip_sleep_duration %v",
		application, gossip, s.Pause, s.Flush, s.Poll)
}

// Cluster is a set of running validators. It lasts as long as the process.
type Cluster struct {
	nodes   []*node.Node
	targets []load.Target
	links   *wan.Network
}

// Start returns once all validators are connected and have made a block. Nil links are plain loopback.
func Start(ctx context.Context, dir string, n int, s Settings, links *wan.Network) (*Cluster, error) {
	genesis := &types.GenesisDoc{ChainID: "compare", GenesisTime: time.Now(), ConsensusParams: types.DefaultConsensusParams()}
	genesis.ConsensusParams.Block.MaxBytes = s.BlockBytes
	genesis.ConsensusParams.Evidence.MaxBytes = s.BlockBytes / 16
	configs, signers, keys := make([]*config.Config, n), make([]*privval.FilePV, n), make([]*p2p.NodeKey, n)
	for i := range n {
		configs[i] = s.config(filepath.Join(dir, fmt.Sprint(i)))
		signers[i] = privval.GenFilePV(configs[i].PrivValidatorKeyFile(), configs[i].PrivValidatorStateFile())
		keys[i] = &p2p.NodeKey{PrivKey: ed25519.GenPrivKey()}
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: signers[i].Key.PubKey, Power: 1})
	}
	if err := genesis.ValidateAndComplete(); err != nil {
		return nil, err
	}
	c := &Cluster{links: links}
	for i, cfg := range configs {
		address, err := freeAddress()
		if err != nil {
			return nil, err
		}
		cfg.P2P.ListenAddress = "tcp://" + address
		if err := c.add(cfg, signers[i], keys[i], genesis, s); err != nil {
			return nil, fmt.Errorf("starting validator %d: %w", i, err)
		}
		for earlier := range i { // persistent_peers would wait for seconds
			if err := c.dial(i, earlier); err != nil {
				return nil, fmt.Errorf("connecting validator %d: %w", i, err)
			}
		}
	}
	return c, c.awaitAll(ctx, func(v *node.Node) bool {
		return v.Switch().Peers().Size() == n-1 && !v.ConsensusReactor().WaitSync() && v.BlockStore().Height() > 0
	})
}

func (c *Cluster) dial(from, to int) error {
	direct := c.nodes[to].Switch().(*p2p.Switch).NetAddress()
	route, err := c.links.Route(from, to, direct.DialString())
	if err != nil {
		return err
	}
	address, err := p2p.NewNetAddressString(p2p.IDAddressString(direct.ID, route))
	if err != nil {
		return err
	}
	return c.nodes[from].Switch().DialPeerWithAddress(address)
}

func (s Settings) config(dir string) *config.Config {
	cfg := config.DefaultConfig().SetRoot(dir)
	config.EnsureRoot(dir)
	cfg.RPC.ListenAddress = ""
	cfg.TxIndex.Indexer = "null"
	cfg.Storage.DiscardABCIResponses = true

	cfg.P2P.PexReactor, cfg.P2P.AddrBookStrict, cfg.P2P.AllowDuplicateIP = false, false, true
	cfg.P2P.SendRate, cfg.P2P.RecvRate = 1<<30, 1<<30
	cfg.P2P.MaxPacketMsgPayloadSize = 64 << 10
	cfg.P2P.FlushThrottleTimeout = s.Flush

	cfg.Mempool.Broadcast, cfg.Mempool.Recheck = s.Gossip, false
	cfg.Mempool.Size, cfg.Mempool.CacheSize = 50_000, 50_000
	cfg.Mempool.MaxTxBytes = 16 << 10

	cfg.Consensus.TimeoutCommit, cfg.Consensus.SkipTimeoutCommit = s.Pause, s.Pause == 0
	cfg.Consensus.PeerGossipSleepDuration = s.Poll
	return cfg
}

func (c *Cluster) add(cfg *config.Config, signer *privval.FilePV, key *p2p.NodeKey, genesis *types.GenesisDoc, s Settings) error {
	v := &validator{Application: abci.NewBaseApplication(), keyValue: s.KeyValue}
	if s.KeyValue {
		v.Application = kvstore.NewInMemoryApplication()
	}
	n, err := node.NewNode(cfg, signer, key, proxy.NewConnSyncLocalClientCreator(v),
		func() (*types.GenesisDoc, error) { return genesis, nil },
		config.DefaultDBProvider, node.DefaultMetricsProvider(cfg.Instrumentation), log.NewNopLogger())
	if err != nil {
		return err
	}
	v.mempool = n.Mempool()
	c.nodes, c.targets = append(c.nodes, n), append(c.targets, v)
	return n.Start()
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

func (c *Cluster) awaitAll(ctx context.Context, ready func(*node.Node) bool) error {
	for i, v := range c.nodes {
		for !ready(v) {
			select {
			case <-ctx.Done():
				return fmt.Errorf("validator %d is stuck at height %d: %w", i, v.BlockStore().Height(), ctx.Err())
			case <-time.After(10 * time.Millisecond):
			}
		}
	}
	return nil
}

// Targets are all the validators.
func (c *Cluster) Targets() []load.Target { return c.targets }

// Check fails unless all validators hold the same block at a height. The victim
// of the long links need not hold it.
func (c *Cluster) Check(ctx context.Context, height uint64) error {
	holds := func(v *node.Node) bool { return v.BlockStore().Height() >= int64(height) }
	if err := c.awaitAll(ctx, func(v *node.Node) bool { return holds(v) || c.links != nil && v == c.nodes[wan.Victim] }); err != nil {
		return err
	}
	hash := func(v *node.Node) []byte { return v.BlockStore().LoadBlockMeta(int64(height)).BlockID.Hash }
	last := len(c.nodes) - 1
	for i, v := range c.nodes {
		if holds(v) && !bytes.Equal(hash(v), hash(c.nodes[last])) {
			return fmt.Errorf("validators %d and %d differ at height %d", i, last, height)
		}
	}
	return nil
}

package smart

import (
	"context"
	"time"

	"github.com/mibft/mib/benchmarks/peers/internal/acks"
	"github.com/mibft/mib/internal/lab/load"
)

// leaderPoll is how soon the clients learn of a new leader.
const leaderPoll = 10 * time.Millisecond

// Targets is the leader, whichever node that is.
func (c *Cluster) Targets() []load.Target { return []load.Target{c} }

// Submit implements load.Target.
func (c *Cluster) Submit(ctx context.Context, batch []byte, positions []load.Position) error {
	return c.acks.Await(ctx, acks.Split(batch), positions, c.submit)
}

func (c *Cluster) submit(tx []byte) error {
	leader := c.leader.Load()
	err := c.nodes[leader-1].consensus.SubmitRequest(tx)
	if leader != firstLeader {
		return nil // followLeader may have submitted it too, which the pool refuses
	}
	return err
}

// followLeader moves the clients to each new leader, with all that they wait for.
func (c *Cluster) followLeader() {
	for range time.Tick(leaderPoll) {
		leader := c.nodes[len(c.nodes)-1].consensus.GetLeaderID()
		if leader == 0 || c.leader.Swap(leader) == leader {
			continue
		}
		c.acknowledge(^uint64(0))
		for _, tx := range c.acks.Waiting() {
			_ = c.submit(tx) // one that is lost fails the run as unanswered
		}
	}
}

// acknowledge answers the clients of the batches up to a sequence number.
func (c *Cluster) acknowledge(upTo uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.unanswered) > 0 && c.unanswered[0].sequence <= upTo {
		c.acks.Commit(c.unanswered[0].sequence, acks.Split(c.unanswered[0].payload))
		c.unanswered = c.unanswered[1:]
	}
}

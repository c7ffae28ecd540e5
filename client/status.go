package client

import (
	"context"
	"fmt"
	"sync"

	"github.com/mibft/mib/internal/config/text"
)

const maxReason = 1000

// ReplicaStatus is what one replica says of itself. Only Certified is checked,
// against that block's certificate; the other figures are its own word.
type ReplicaStatus struct {
	Replica int    `json:"replica"`
	URL     string `json:"url"`
	// Err says why the replica gave no usable answer. The rest is then zero.
	Err error `json:"-"`

	Ready      bool `json:"ready"`
	CatchingUp bool `json:"catching_up"`
	Stranded   bool `json:"stranded"` // its peers no longer retain the blocks that it lacks
	// State is "ready" or a word for why not, such as "founding", and Reason says
	// that in a sentence. An older replica gives neither.
	State  string `json:"state,omitempty"`
	Reason string `json:"reason,omitempty"`

	Generation uint64 `json:"generation"` // of the members
	Height     uint64 `json:"height"`
	HeadHash   Hash   `json:"head_hash"`
	Certified  uint64 `json:"certified"`   // the height up to which blocks have certificates
	Committed  uint64 `json:"committed"`   // transactions in its log
	FirstIndex uint64 `json:"first_index"` // the oldest that it retains

	PeersConnected int `json:"peers_connected"`
	MempoolTxs     int `json:"mempool_txs"`
}

// Status asks every replica once, and returns their answers in order.
func (c *Client) Status(ctx context.Context) []ReplicaStatus {
	op := c.begin(ctx, reading)
	defer op.finish()
	for {
		if statuses := op.statuses(); !op.renew() {
			return statuses
		}
	}
}

func (op *operation) statuses() []ReplicaStatus {
	statuses := make([]ReplicaStatus, op.view.cluster.N())
	var asking sync.WaitGroup
	for replica := range statuses {
		asking.Go(func() {
			status, err := op.session(replica).checkedStatus()
			status.Replica, status.URL, status.Err = replica, op.view.cluster.url(replica), err
			statuses[replica] = status
		})
	}
	asking.Wait()
	return statuses
}

func (c *claim) checkReplica(asked int) error {
	if c.Replica != asked {
		return fmt.Errorf("it says that it is replica %d: check the api addresses in cluster.toml", c.Replica)
	}
	return nil
}

func (s session) checkedStatus() (ReplicaStatus, error) {
	claim, err := s.status()
	if err != nil {
		return ReplicaStatus{}, err
	}
	if err := claim.checkReplica(s.replica); err != nil {
		return ReplicaStatus{}, err
	}
	if claim.Certified > 0 {
		if _, err := s.header(claim.Certified); err != nil {
			return ReplicaStatus{}, fmt.Errorf("it claims block %d: %w", claim.Certified, err)
		}
	}
	return ReplicaStatus{
		Ready: claim.Ready, CatchingUp: claim.CatchingUp, Stranded: claim.Stranded,
		State: quote(claim.State), Reason: text.OneLine(claim.Reason[:min(len(claim.Reason), maxReason)]),
		Generation: claim.Generation, Height: claim.Height, HeadHash: Hash(claim.HeadHash), Certified: claim.Certified,
		Committed: claim.Committed, FirstIndex: claim.FirstIndex,
		PeersConnected: claim.PeersConnected, MempoolTxs: claim.MempoolTxs,
	}, nil
}

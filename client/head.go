package client

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/mibft/mib/internal/api/types"
)

const (
	// headLifetime is how long a survey serves as the start of new submissions.
	headLifetime = 2 * time.Second
	// stragglerWait lets a read see a block that only the slower replicas have.
	stragglerWait = 250 * time.Millisecond
	// certificateWait is for a block whose signatures are still on their way.
	certificateWait = time.Second
)

// head is the end of the log as far as certified headers have shown it. It is
// never beyond the true end, whatever the replicas claim.
type head struct {
	mu             sync.Mutex
	height, length uint64
	surveyed       time.Time
}

func (h *head) raise(header *Header) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if header.Height > h.height {
		h.height, h.length = header.Height, header.end()
	}
}

func (h *head) get() (height, length uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.height, h.length
}

func (h *head) fresh() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return time.Since(h.surveyed) < headLifetime
}

func (h *head) markSurveyed(at time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.surveyed = at
}

// survey raises the head by asking all replicas, since any one may be behind
// or may hide blocks. It waits for 2f+1, of whom f+1 are correct, and settles
// for fewer only when the rest have failed.
func (op *operation) survey() error {
	c := op.client
	for {
		started := time.Now()
		answered := op.surveyRound()
		if op.ctx.Err() != nil {
			return interrupted(op.ctx, op.last)
		}
		if op.renew() {
			continue
		}
		if answered > op.view.cluster.F() || answered > 0 && op.verdict() == nil {
			if answered <= op.view.cluster.F() {
				c.options.Logger.Warn("few replicas answer, so the log may be longer than they show", "answered", answered)
			}
			c.head.markSurveyed(started)
			clear(op.voices)
			return nil
		}
		if err := op.endRound(); err != nil {
			return err
		}
	}
}

func (op *operation) surveyRound() (answered int) {
	type answer struct {
		replica int
		claim   *claim
		err     error
	}
	c := op.client
	answers, asked := make(chan answer, op.view.cluster.N()), 0
	for replica := range op.view.cluster.N() {
		if op.view.roster.held(replica, reading) {
			continue
		}
		s := op.session(replica)
		s.ctx = c.life // cancelling a straggler would cost its connection
		asked++
		go func() {
			claim, err := s.probe(op.activity == reading)
			answers <- answer{replica, claim, err}
		}()
	}
	var enough <-chan time.Time
	proven := true
	op.retained = op.retained[:0]
	for range asked {
		select {
		case a := <-answers:
			if a.err != nil {
				op.record(a.replica, a.err)
				continue
			}
			proven = proven && a.claim.proven
			op.retained = append(op.retained, retention{a.replica, a.claim.FirstIndex})
			if answered++; answered == 2*op.view.cluster.F()+1 {
				if op.activity == submitting && proven {
					return answered
				}
				enough = time.After(stragglerWait)
			}
		case <-enough:
			return answered
		case <-op.ctx.Done():
			return answered
		}
	}
	return answered
}

// probe raises the head to this replica's. With latest, it waits briefly for
// the certificate of a block that the replica may already have acknowledged.
func (s session) probe(latest bool) (*claim, error) {
	status, err := s.status()
	if err != nil {
		return nil, err
	}
	if known, _ := s.client.head.get(); status.Certified > known {
		if _, err := s.header(status.Certified); err != nil {
			return nil, fmt.Errorf("it claims block %d: %w", status.Certified, err)
		}
	}
	if known, _ := s.client.head.get(); latest && status.Height > known {
		s.patience = min(s.patience, certificateWait)
		_, _ = s.header(status.Height) // without a certificate it does not count yet
	}
	return status, nil
}

// A claim is what a server says of itself.
type claim struct {
	types.Status
	proven bool // it is the replica that was asked
}

func (s session) status() (*claim, error) {
	data, response, err := s.exchange(http.MethodGet, "/v1/status", nil, MaxReceiptSize)
	if err != nil {
		return nil, err
	}
	status := claim{proven: s.proven(response)}
	if err := malformed(types.Decode(data, &status.Status)); err != nil {
		return nil, err
	}
	if Hash(status.Cluster) != s.view.cluster.ID() {
		return nil, s.attribute(fmt.Errorf("%s serves %w", s.view.cluster.url(s.replica), ErrWrongCluster), response)
	}
	return &status, nil
}

// Length returns the number of transactions in the log: the most that any
// replica within reach can prove.
func (c *Client) Length(ctx context.Context) (uint64, error) {
	op := c.begin(ctx, reading)
	defer op.finish()
	if err := op.survey(); err != nil {
		return 0, err
	}
	_, length := c.head.get()
	return length, nil
}

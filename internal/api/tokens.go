package api

import (
	"crypto/sha256"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// burst is how far ahead of its rate a client may run.
const burst = time.Second

var (
	errNoToken  = refuse(http.StatusUnauthorized, "the token is missing or wrong; send Authorization: Bearer and the contents of client.token")
	errRevoked  = refuse(http.StatusUnauthorized, "the token has been revoked; go on with a valid one")
	errReadOnly = refuse(http.StatusForbidden, "this token may only read, and nothing was submitted; ask the operator for one with access=write").
			withCode(types.CodeReadOnly)
)

// A tokenTable holds the valid tokens by digest, so that the time of a look-up
// tells nothing about them. It is replaced whole, never changed.
type tokenTable map[[sha256.Size]byte]caller

// A caller is the client behind a request.
type caller struct {
	config.Client
	*account
}

// An account is what outlasts a reload for as long as its token stays valid.
type account struct {
	requests, txs meter
	served        atomic.Uint64
	revoked       chan struct{}
}

// anyone calls an API that has no tokens.
var anyone = caller{account: &account{}}

// next returns the table for a new list of clients, and ends the accounts that it drops.
func (t tokenTable) next(clients []config.Client) tokenTable {
	next := make(tokenTable, len(clients))
	for _, client := range clients {
		digest := sha256.Sum256([]byte(client.Token))
		old, known := t[digest]
		if !known {
			old.account = &account{revoked: make(chan struct{})}
		}
		if old.TxRate != client.TxRate {
			old.txs.forgive()
		}
		next[digest] = caller{client, old.account}
	}
	for digest, old := range t {
		if _, kept := next[digest]; !kept {
			close(old.revoked)
		}
	}
	return next
}

func (s *service) callerOf(r *http.Request) (caller, error) {
	if s.Replica.AccessFiles.Tokens == "" {
		return anyone, nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	c, known := (*s.tokens.Load())[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	if !known || !strings.EqualFold(scheme, "Bearer") {
		return caller{}, errNoToken
	}
	return c, nil
}

func (s *service) withToken(next handler) handler {
	if s.Replica.AccessFiles.Tokens == "" {
		return next
	}
	return func(w http.ResponseWriter, r *http.Request) error {
		c, err := s.callerOf(r)
		if err != nil {
			return err
		}
		c.served.Add(1)
		if c.ReadOnly && r.Method != http.MethodGet && r.Method != http.MethodHead {
			return errReadOnly
		}
		if err := c.requests.spend(1, c.RequestRate, "requests"); err != nil {
			return err
		}
		return next(w, r)
	}
}

// charge counts a batch against the caller's rate. An empty one only asks
// whether the caller is over it, which spares the mempool a body to be refused.
func (c caller) charge(batch []byte) error {
	if c.TxRate == 0 {
		return nil
	}
	count, _ := block.CountTxs(batch, pipeline.MaxSubmissionTxs) // Submit refuses a malformed one
	return c.txs.spend(count, c.TxRate, "transactions")
}

// A meter holds a client to a rate. It allows debt, so that a batch larger than
// a second's worth passes, and is paid for by waiting afterwards.
type meter struct {
	mu     sync.Mutex
	paidAt time.Time // when all that was spent will have been earned
}

func (m *meter) spend(count, perSecond int, unit string) error {
	if perSecond == 0 {
		return nil
	}
	wait := m.take(time.Now(), time.Duration(count)*time.Second/time.Duration(perSecond))
	if wait == 0 {
		return nil
	}
	refused := refuse(http.StatusTooManyRequests, "this token is over its limit of %d %s a second, and nothing was done; wait as Retry-After says", perSecond, unit)
	refused.retryAfter = wait
	return refused.withCode(types.CodeRateLimited)
}

// take returns 0, or takes nothing and returns how long to wait.
func (m *meter) take(now time.Time, cost time.Duration) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	debt := max(m.paidAt.Sub(now), 0)
	if debt > burst {
		return debt - burst
	}
	m.paidAt = now.Add(debt + cost)
	return 0
}

func (m *meter) forgive() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.paidAt = time.Time{}
}

package client

import (
	"math/rand/v2"
	"sync"
	"time"
)

// suspicion is how long a replica that failed is asked only after all others.
const suspicion = 30 * time.Second

// Reading and submitting are held back apart: a full mempool is no reason to
// stop fetching the proofs of what it has accepted.
type activity int

const (
	reading activity = iota
	submitting
	activities
)

// The roster decides which replica is asked next.
type roster struct {
	mu        sync.Mutex
	preferred int
	replicas  []standing
	trouble   error // the last failure, until something succeeds
}

type standing struct {
	suspectUntil time.Time
	holdUntil    [activities]time.Time // from Retry-After
}

// newRoster starts at random, which spreads many clients over the replicas.
func newRoster(n int) *roster {
	return &roster{preferred: rand.IntN(n), replicas: make([]standing, n)}
}

// order lists every replica, from the preferred one on and with suspects last.
func (r *roster) order() []int {
	r.mu.Lock()
	defer r.mu.Unlock()
	var trusted, suspects []int
	now := time.Now()
	for step := range r.replicas {
		replica := (r.preferred + step) % len(r.replicas)
		if now.Before(r.replicas[replica].suspectUntil) {
			suspects = append(suspects, replica)
		} else {
			trusted = append(trusted, replica)
		}
	}
	return append(trusted, suspects...)
}

func (r *roster) held(replica int, a activity) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Now().Before(r.replicas[replica].holdUntil[a])
}

func (r *roster) hold(replica int, a activity, d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replicas[replica].holdUntil[a] = time.Now().Add(d)
}

// suspect reports whether the replica was trusted until now.
func (r *roster) suspect(replica int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	trusted := !now.Before(r.replicas[replica].suspectUntil)
	r.replicas[replica].suspectUntil = now.Add(suspicion)
	return trusted
}

// prefer also records how the last request went.
func (r *roster) prefer(replica int, trouble error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.preferred, r.trouble = replica%len(r.replicas), trouble
}

func (r *roster) lastTrouble() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.trouble
}

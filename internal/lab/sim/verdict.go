package sim

import (
	"fmt"
	"time"
)

// Violation is a broken rule.
type Violation struct {
	Rule   string
	At     time.Duration
	Detail string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("%s is violated at %v: %s", v.Rule, v.At, v.Detail)
}

func (w *world) fail(rule, format string, args ...any) {
	if w.failure == nil {
		w.failure = &Violation{Rule: rule, At: w.now, Detail: fmt.Sprintf(format, args...)}
	}
}

func (w *world) tracef(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%12v "+format+"\n", append([]any{w.now}, args...)...) // a lost line changes no verdict
	}
}

func (w *world) describe() (text string) {
	for _, r := range w.replicas {
		if r.core != nil {
			s := r.core.Stats()
			text += fmt.Sprintf("\n  replica %d %v: height %d, certified %d, stable %d, %d open epochs, %d pending transactions",
				r.id, r.modes, s.Height, s.Certified, s.Stable, s.OpenEpochs, s.MempoolTxs)
		}
	}
	return text
}

// settle checks that the healed cluster answers every client, falls idle, and
// ends with the same ledger everywhere.
func (w *world) settle() {
	// Each transaction may be voted out some times before it is handed over.
	most := w.log.height() + 100 + 40*w.clients.txs
	w.runUntil(w.now+patience, func() bool { return w.clients.open == 0 || w.log.height() > most })
	if w.clients.open > 0 {
		w.fail("liveness", "%d submissions are unanswered after the faults healed%s", w.clients.open, w.describe())
	}
	// Open epochs end, and copies at faulty replicas or in flight may start a few.
	most = w.log.height() + uint64(4*w.Overlap+8)
	for quietFrom := w.now; w.failure == nil; quietFrom = w.log.grewAt {
		height := w.log.height()
		if !w.runUntil(quietFrom+quietTime, func() bool { return w.log.height() > height }) {
			break
		}
		if w.log.height() > most {
			w.fail("quiescence", "epochs go on with nothing to commit%s", w.describe())
		}
	}
	if !w.runUntil(w.now+patience, w.converged) {
		w.fail("liveness", "the replicas do not all reach the last block and close their epochs%s", w.describe())
	}
}

func (w *world) converged() bool {
	for _, r := range w.replicas {
		if !r.honest() {
			continue
		}
		// A faulty replica can leave an epoch open at one peer only.
		s := r.core.Stats()
		if s.Stable < w.log.height() || s.MempoolTxs > 0 || s.OpenEpochs > 0 && len(w.Adversaries) == 0 {
			return false
		}
	}
	return true
}

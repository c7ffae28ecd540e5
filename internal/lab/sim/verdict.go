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

package pipeline

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/lab/byzantine"
)

// misbehave wraps the core's output in an adversary.
func misbehave(mode string, cfg core.Config, inner core.Network) (core.Network, error) {
	if modes := byzantine.Modes(); !slices.Contains(modes, mode) {
		return nil, fmt.Errorf("unknown misbehaviour %q: choose one of %s", mode, strings.Join(modes, ", "))
	}
	return byzantine.Wrap(mode, cfg, inner)
}

// unprompted returns when an adversary speaks of its own accord, and what the
// loop calls then. For any other network the channel is nil.
func unprompted(network core.Network) (<-chan time.Time, func()) {
	if a, ok := network.(*byzantine.Adversary); ok && a.Ticks() {
		return time.Tick(time.Millisecond), a.Tick
	}
	return nil, nil
}

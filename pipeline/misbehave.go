package pipeline

import (
	"fmt"
	"time"

	"github.com/mibft/mib/internal/core"
)

// An Adversary carries out Config.Misbehave. The root package supplies one, so
// that the pipeline holds no Byzantine code.
type Adversary interface {
	// Wrap returns the network that the core is to send through instead of inner, and
	// may adjust the core's config.
	Wrap(mode string, cfg *core.Config, inner core.Network) (core.Network, error)
}

// misbehave wraps the core's output in an adversary.
func misbehave(c Config, cfg *core.Config, inner *links) (core.Network, error) {
	if c.Adversary == nil {
		return nil, fmt.Errorf("misbehaviour %q needs Config.Adversary: start the replica with mib.Start", c.Misbehave)
	}
	network, err := c.Adversary.Wrap(c.Misbehave, cfg, inner)
	inner.listener, _ = network.(listener)
	return network, err
}

// A ticker is a network that may speak of its own accord.
type ticker interface {
	Ticks() bool
	Tick()
}

// A listener is a network that also wants to see what arrives.
type listener interface {
	Overhear(from int, frame []byte)
}

// unprompted returns when an adversary speaks of its own accord, and what the
// loop calls then. For any other network the channel is nil.
func unprompted(network core.Network) (<-chan time.Time, func()) {
	if a, ok := network.(ticker); ok && a.Ticks() {
		return time.Tick(time.Millisecond), a.Tick
	}
	return nil, nil
}

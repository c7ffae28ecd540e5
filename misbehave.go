package mib

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/internal/lab/byzantine"
)

// labAdversary carries out Options.Misbehave. That option works in any program,
// which makes this the one file of a replica that may import internal/lab.
type labAdversary struct{}

func (labAdversary) Wrap(mode string, cfg *core.Config, inner core.Network) (core.Network, error) {
	if modes := byzantine.Modes(); !slices.Contains(modes, mode) {
		return nil, fmt.Errorf("unknown misbehaviour %q: choose one of %s", mode, strings.Join(modes, ", "))
	}
	return byzantine.Wrap(mode, cfg, inner)
}

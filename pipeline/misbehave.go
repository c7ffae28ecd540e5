package pipeline

import (
	"fmt"

	"github.com/mibft/mib/internal/core"
)

func misbehave(mode string, _ core.Config, _ core.Network) (core.Network, error) {
	return nil, fmt.Errorf("unknown misbehaviour %q", mode)
}

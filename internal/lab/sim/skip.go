package sim

import (
	"fmt"

	"github.com/mibft/mib/ledger/block"
)

// IDsFrom implements core.Disk.
func (d *disk) IDsFrom(index uint64) (*block.Block, error) {
	return nil, fmt.Errorf("no IDs from index %d", index)
}

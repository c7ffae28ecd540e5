package sim

import "github.com/mibft/mib/ledger/block"

// Repair implements core.Disk.
func (d *disk) Repair(b *block.Block) error {
	d.r.w.fail("repair", "replica %d rewrites block %d, which was never damaged", d.r.id, b.Header.Height)
	return nil
}

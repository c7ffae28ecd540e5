package pipeline

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/mibft/mib/internal/config/text"
	"github.com/mibft/mib/internal/core/window"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

var errWindowGap = fmt.Errorf("%w: damaged IDs of the duplicate window are being fetched again", ledger.ErrCorrupt)

// startOrSetAside starts afresh, if that is asked for, when the data folder is
// damaged beyond repair. Promises are lost then, so it is never done unasked.
func startOrSetAside(c Config) (*Replica, error) {
	r, damage := start(c)
	if !errors.Is(damage, ledger.ErrCorrupt) {
		return r, damage
	}
	if !c.Rejoin {
		return nil, withRemedy(damage, c.Replica.Dir)
	}
	aside, err := ledger.SetAside(c.Replica.DataDir)
	if err != nil {
		return nil, errors.Join(damage, err)
	}
	c.Logger.Warn("the data folder is damaged and has been set aside; delete it once the replica is ready", "folder", aside, "cause", damage)
	return start(c)
}

// withRemedy adds the command that heals a damaged folder.
func withRemedy(err error, dir string) error {
	if !errors.Is(err, ledger.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("%w: mib run --dir %s --rejoin", err, text.ShellWord(dir))
}

// replayJournal gives the core its promises back. One that it refuses is damage.
func (r *Replica) replayJournal() error {
	return r.ledger.ReplayJournal(func(_ uint64, record []byte) error {
		if err := r.core.Restore(record); err != nil {
			return fmt.Errorf("%w: %w; start once with --rejoin, which keeps it aside", ledger.ErrCorrupt, err)
		}
		return nil
	})
}

// loadWindow rebuilds the duplicate window, with placeholders for the gaps that it returns.
func (r *Replica) loadWindow(size int) (gaps []ledger.Gap, err error) {
	if r.window, err = window.New(size, rand.Uint64()); err != nil {
		return nil, err
	}
	head := r.ledger.State().Head
	start := max(head.End()-min(head.End(), uint64(size)), r.ledger.FirstID())
	r.window.Reset(start)
	gaps, err = r.ledger.IntactIDs(uint64(size), func(first uint64, ids []block.ID) {
		r.window.Pad(first)
		r.window.Append(ids[max(first, start)-first:])
	})
	if err != nil {
		return nil, fmt.Errorf("rebuilding the duplicate window: %w", err)
	}
	if len(gaps) > 0 {
		r.window.Pad(head.End())
		r.log.Warn("IDs of the duplicate window are damaged; transactions wait until a peer has supplied them", "blocks", len(gaps))
	}
	return gaps, nil
}

// Repair implements core.Disk.
func (d *disk) Repair(b *block.Block) error { return d.ledger.Repair(b) }

package ledger

import (
	"errors"
	"fmt"

	"github.com/mibft/mib/ledger/internal/anchor"
)

// Probe writes and syncs a few bytes, so that an idle ledger too meets a disk
// that hangs or fails, or a folder that is gone. A failure stops the ledger.
func (l *Ledger) Probe() error {
	if err := l.enterToWrite(); err != nil {
		return err
	}
	defer l.leave()
	l.mark.mu.Lock()
	l.mark.write()
	l.mark.mu.Unlock()
	return l.fail(l.mark.file.SyncData())
}

// adrift words the failure of a ledger whose files were taken from under it, and
// is nil for any other. The cause may be a mere symptom, such as a missing table.
func (l *Ledger) adrift(cause error) error {
	if disk, ok := l.options.FS.(*anchor.FS); ok && !errors.Is(cause, anchor.ErrAdrift) {
		cause = disk.Check()
	}
	if !errors.Is(cause, anchor.ErrAdrift) {
		return nil
	}
	return fmt.Errorf("%w: put %s back as it was and start again, or if it is lost, start once with --rejoin", cause, l.dir)
}

package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

// The ledger's errors wrap these, adding the particulars and the remedy.
var (
	ErrMissing     = errors.New("no ledger")
	ErrLocked      = errors.New("data folder is locked")
	ErrForeign     = errors.New("foreign data folder")
	ErrNewerFormat = errors.New("newer ledger format")
	ErrCorrupt     = errors.New("corrupt ledger")
	ErrPruned      = errors.New("pruned")
	ErrNotFound    = errors.New("not in the ledger")
	ErrClosed      = errors.New("the ledger is closed")
)

var (
	errChecksum  = errors.New("checksum mismatch")
	errMalformed = errors.New("malformed record")
	errNoBlock   = errors.New("no block holds it")
	errReadOnly  = errors.New("the ledger is open for reading only")
)

// corrupt words damage to what only this replica has.
func corrupt(what string, cause error) error {
	return fmt.Errorf("%w: %s: %w; start once with --rejoin, which keeps the damaged folder aside and fetches the log from the peers",
		ErrCorrupt, what, cause)
}

// damaged words damage to what the peers have too.
func damaged(what string, cause error) error {
	return fmt.Errorf("%w: %s: %w; a running replica fetches it again, and if no peer has it, move the data folder away and start with --rejoin",
		ErrCorrupt, what, cause)
}

// isDamage tells damaged or missing data from a system that refuses to read.
func isDamage(cause error) bool {
	var refusal syscall.Errno
	return !errors.As(cause, &refusal) || errors.Is(cause, fs.ErrNotExist) || isBadSector(cause) || pebble.IsCorruptionError(cause)
}

func unreadable(what string, cause error) error {
	if isDamage(cause) {
		return corrupt(what, cause)
	}
	return fmt.Errorf("cannot read %s: %w", what, cause)
}

func (v *view) pruned(what string) error {
	return fmt.Errorf("%s is %w: this replica retains the log from index %d (height %d); read from there, or ask a replica with a larger retain_mb",
		what, ErrPruned, v.FirstIndex, v.FirstHeight)
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// stopped words the failure that ends all writing.
func stopped(dir string, cause error) error {
	switch {
	case errors.Is(cause, ErrCorrupt):
		return cause
	case pebble.IsCorruptionError(cause):
		return corrupt(dir, cause)
	case isFull(cause):
		return fmt.Errorf("the disk of %s is full (%w); nothing acknowledged is lost: make room, or set a lower retain_mb, and start again", dir, cause)
	}
	return fmt.Errorf("cannot write to %s (%w); nothing acknowledged is lost: check the disk and start again", dir, cause)
}

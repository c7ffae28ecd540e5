package mib

import (
	"errors"
	"syscall"

	"github.com/mibft/mib/ledger"
)

// The errors of [Start] match one of these under [errors.Is], where it applies.
// Their own text has the particulars and the remedy.
var (
	// ErrConfig means that a settings, key, token or certificate file is missing or wrong.
	ErrConfig = errors.New("the replica's folder is not set up properly")
	// ErrAddressInUse means that another program holds one of the replica's ports.
	ErrAddressInUse error = syscall.EADDRINUSE
	// ErrLocked means that a running replica, or mib verify, holds the data folder.
	ErrLocked = ledger.ErrLocked
	// ErrNoData means that the data folder is missing. If it is lost, set [Options.Rejoin] once.
	ErrNoData = ledger.ErrMissing
	// ErrForeignData means that the data folder is another replica's or another cluster's.
	ErrForeignData = ledger.ErrForeign
	// ErrCorruptData means that the data folder is damaged beyond repair. [Options.Rejoin] sets it aside.
	ErrCorruptData = ledger.ErrCorrupt
	// ErrNewerData means that a newer version of MiB has written the data folder.
	ErrNewerData = ledger.ErrNewerFormat
	// ErrApplication means that the application cannot say what it has applied,
	// or that the log cannot go on from there.
	ErrApplication = errors.New("the application's state does not fit the log")
)

// A classified error matches a sentinel without changing its text.
type classified struct {
	error
	class error
}

func (c classified) Unwrap() error { return c.error }

func (c classified) Is(target error) bool { return target == c.class }

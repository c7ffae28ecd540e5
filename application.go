package mib

// Application is a deterministic state machine over the log.
//
// The log orders transactions; it does not vouch for them. A Byzantine replica
// can commit transactions that Admit never saw, invent its own, and replay old
// ones from beyond the duplicate window. So transactions should be signed and
// numbered by their authors, and Apply must check both.
type Application interface {
	// Admit may refuse a transaction that is submitted to this replica; its error
	// goes to the client. It is a local filter and need not be deterministic. It is
	// called from many goroutines, also during Apply, and must not keep or modify tx.
	Admit(tx []byte) error

	// Apply takes the next entries of the log, at least one, in order and from one
	// goroutine. They are durably committed. The slice and its transactions are
	// valid only during the call.
	//
	// An invalid transaction is to be skipped, the same way on every replica. An
	// error means that this replica cannot go on, as on a full disk, and stops it.
	Apply(entries []Entry) error

	// Applied returns how many transactions the state reflects: the last applied
	// Index plus one, or 0. It is called once, by Start, and Apply continues from
	// there. If Apply stores this count atomically with its changes, a crash
	// neither skips nor repeats a transaction.
	Applied() (count uint64, err error)
}

// Entry is a committed transaction.
type Entry struct {
	Position
	ID [32]byte // BLAKE3-256 of Tx
	Tx []byte
	// Control marks a record by which the members change. It has its index like
	// any transaction, and no Admit has seen it. An application need only count it.
	Control bool
}

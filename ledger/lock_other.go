//go:build !unix

package ledger

// shareLock has nothing to do where a writer's lock keeps others from opening the file.
func shareLock(uintptr) error { return nil }

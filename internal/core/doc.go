// Package core is a replica's whole logic: epochs, the common subset, commit,
// recovery and catch-up. It owns no goroutine, clock, socket, disk or source of
// randomness, so the pipeline and the simulator drive the same code.
//
// # Driving it
//
// One goroutine calls SetTime, then any number of inputs (Receive, Submit,
// Finish, Connected, ...), then Flush, and does so again at the next event or
// at the time that Flush returned. The core acts through the ports in Config,
// which must neither block nor call back.
//
// # Persist before send
//
// A promise is a message that the replica must never contradict or lose: its
// proposal, a shard that it witnessed, a READY, any vote.
//
//  1. A promise goes to Disk.Journal when it is made. SyncWanted says when the
//     records should be synced.
//  2. No message of an epoch leaves before JournalSynced covers every record
//     written before it. Nor is an epoch's block stored before its records are.
//  3. A block is signed, announced and acknowledged only after Stored covers it.
//  4. An epoch's journal is dropped only when it is stable: its certificate is
//     here and 2f+1 replicas have announced its block.
//
// After a restart the promises are restored and the open epochs run again, even
// those whose block is stored, since others may still need this replica's part.
//
// # Links
//
// The open epochs are the W after the stable one. Each keeps all that it has
// said, with a cursor per peer. A peer is sent only the epochs that its Status
// admits, as fast as its link takes them, and a new connection resets the
// cursors. So nothing queues outside the open epochs, and nothing that matters
// is lost with a connection. The driver must deliver a frame only within the
// connection that it was sent on, after Connected; order within it is free.
//
// Timers batch, wait for stragglers and choose whom to ask. Whatever their
// length, they change only speed.
package core

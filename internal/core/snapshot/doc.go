// Package snapshot certifies, keeps, serves and fetches the snapshots of an
// application. Like the core that drives it, it owns no goroutine, clock,
// socket or disk.
//
// # Certifying
//
// The application's side writes a snapshot at a position that every replica
// computes alike, and reports it with Taken. Once it is durable, the replica
// signs its Manifest. Each replica keeps its peers told of the snapshots that
// it holds, each with its own signature or with a certificate of f+1. A
// certificate for another state than the own one means that the application has
// diverged.
//
// The signers are the members of one generation: that of the snapshot's height,
// or a later one. The machine outlives its core at a change of members, and
// signs anew what is still uncertified.
//
// # Recovering
//
// When the ledger begins after the entry that the application needs next, the
// driver calls Need. The machine then fetches a certified snapshot from which the
// ledger can go on, chunk by chunk from all the peers that offer it.
//
// # Bounds
//
// A peer is remembered by one offer, is served one chunk at a time at a limited
// rate, and is asked for one chunk at a time. Nothing that it sends is written
// before a certificate covers it. Timers change only speed.
package snapshot

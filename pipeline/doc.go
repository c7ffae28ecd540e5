// Package pipeline runs one replica: it drives the deterministic core with
// QUIC, the ledger and a set of workers. Programs embed a replica through the
// module's root package, which adds the configuration and the client API.
//
// The stages, and where each runs:
//
//	ingest    the submitter's goroutine reserves room, validates and hashes
//	encrypt   a worker encrypts a batch, codes it and builds its tree
//	disperse  the loop checks shards; a worker decodes and re-encodes
//	agree     the loop counts votes; a worker makes and checks coin shares
//	decrypt   a worker checks shares, decrypts and hashes
//	commit    the loop drops duplicates; a writer syncs the block
//
// One lock guards the core. The loop takes everything that is waiting, lets the
// core act once, and then starts one journal sync and one write per peer for
// all of it. Nothing that the loop calls blocks.
//
// The mempool's budget is the one place where load is refused. Behind it, the
// open epochs bound the jobs and both disk queues, and a slow disk or link
// stops the window from moving.
package pipeline

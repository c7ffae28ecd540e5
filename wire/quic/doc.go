// Package quic links the replicas of a cluster: one UDP socket a replica, one
// mutually authenticated QUIC connection a pair, one stream a lane.
//
// Each such connection is a session with a new number. The events of a peer come in
// the order Connected, then frames, then Disconnected, and nothing of an older
// session follows a newer Connected. Within a session and lane, frames arrive
// once and in order. Nothing is kept across sessions: after Connected, and after
// Writable, the caller sends again from its own state.
//
// Memory is bounded per peer and lane, so a peer that floods or never reads
// holds up nobody else, and a stalled lane holds up no other lane.
//
// A session whose lanes carry nothing for a few seconds is replaced, even if its
// connection lives, provided that both ends speak wire version 2.
//
// On a long path that one connection does not fill, a session adds connections
// for the lane of shards, called stripes. They end with it, and change none of
// the above.
//
// Links belong to one generation of members. An observer is a peer without an
// address. An inquiry is a single question to any replica of the cluster,
// whatever its generation.
//
// Either side of a pair without a link dials, if it has the other's address. A
// replica that restarts therefore announces itself, and does not wait for its
// peers' retransmission timers.
package quic

package checkpoint

import "github.com/mibft/mib/wire"

// AskAside requests the list at a log index for somebody else, if the peer is free.
// A peer drops a second request, so all go through the Fetcher. It ignores the answer.
func (f *Fetcher) AskAside(peer int, index uint64) bool {
	s := &f.sources[peer]
	if s.asked || s.checking || !f.replica.Send(peer, wire.LaneVotes, Request(index, 1)) {
		return false
	}
	s.asked, s.late, s.first, s.end, s.askedAt = true, true, index, 0, f.replica.Now()
	return true
}

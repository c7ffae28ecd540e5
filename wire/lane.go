package wire

// Lane is one of the ordered streams between two replicas. A lower lane has
// priority, and a stalled lane never holds up another.
type Lane uint8

// The lanes, most urgent first.
const (
	LaneVotes  Lane = iota // small messages, many to a frame
	LaneShards             // erasure-coded proposals and handed-over transactions
	LaneBlocks             // catch-up
	LaneCount
)

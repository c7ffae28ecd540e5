package wire

// The kinds for changes of members.
const (
	KindRecord     Kind = 88 + iota // a newcomer's control record, for a member to propose
	KindSuccession                  // a member's signature of the next generation's succession
)

const maxRecord = 64 << 10

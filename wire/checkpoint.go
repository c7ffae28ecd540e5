package wire

// The kinds with which a replica starts from a checkpoint, and learns of a rollback.
const (
	KindFetchIDs  Kind = 32 // asks for the ID lists that hold Round IDs from log index Epoch on
	KindIDs       Kind = 33 // answers the KindFetchIDs for log index Epoch
	KindYouSigned Kind = 34 // the hash of the header at height Epoch, then the receiver's signature of it
)

// The kinds with which it learns of the control records in blocks that it has not read.
const (
	KindFetchChanges Kind = 96 // asks for the state of the changes after the block at height Epoch
	KindChanges      Kind = 97 // the height and the log index from which that is complete, then the state
)

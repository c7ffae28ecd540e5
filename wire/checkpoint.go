package wire

// The kinds with which a replica starts from a checkpoint, and learns of a rollback.
const (
	KindFetchIDs  Kind = 32 // asks for the ID lists that hold Round IDs from log index Epoch on
	KindIDs       Kind = 33 // answers the KindFetchIDs for log index Epoch
	KindYouSigned Kind = 34 // the hash of the header at height Epoch, then the receiver's signature of it
)

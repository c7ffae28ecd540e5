package wire

// The kinds of application snapshots. A chunk is named by its snapshot's
// position in Epoch and root in Proof, and by its index in Round.
const (
	KindSnapshots Kind = 56 // the snapshots that the sender holds; Epoch rises with each change
	KindGetChunk  Kind = 57 // asks for a chunk
	KindChunk     Kind = 58 // the chunk's Merkle path, then its bytes
)

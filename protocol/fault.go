package protocol

// Fault is evidence against a replica: something that a correct one never
// sends, however the network behaves and however often it restarts.
type Fault struct {
	Replica int
	Kind    FaultKind
}

// FaultKind names what a replica did.
type FaultKind string

// The provable faults.
const (
	Malformed          FaultKind = "malformed"            // does not decode, or breaks a limit
	WrongRole          FaultKind = "wrong-role"           // not this sender's to send, or not to this receiver
	Equivocation       FaultKind = "equivocation"         // contradicts the sender's earlier message
	BadProof           FaultKind = "bad-proof"            // a shard that is not under its root at the sender's position
	BadCodeword        FaultKind = "bad-codeword"         // a root over shards that encode no value
	BadCiphertext      FaultKind = "bad-ciphertext"       // an invalid, copied or undecryptable proposal
	BadBatch           FaultKind = "bad-batch"            // a proposal that opens to a malformed or oversized batch
	BadCoinShare       FaultKind = "bad-coin-share"       // its proof fails
	BadDecryptionShare FaultKind = "bad-decryption-share" // its proof fails
	BadSignature       FaultKind = "bad-signature"        // not over the committed header
	BadBlock           FaultKind = "bad-block"            // a served block that its certificate does not cover
	BadSnapshot        FaultKind = "bad-snapshot"         // a snapshot's signature that fails, or a chunk that is not under its root
	BeyondWindow       FaultKind = "beyond-window"        // an epoch that the receiver had not admitted
	Twin               FaultKind = "twin"                 // two processes run with its key at the same time
)

// FaultKinds lists every kind above.
func FaultKinds() []FaultKind {
	return []FaultKind{
		Malformed, WrongRole, Equivocation, BadProof, BadCodeword, BadCiphertext, BadBatch,
		BadCoinShare, BadDecryptionShare, BadSignature, BadBlock, BadSnapshot, BeyondWindow, Twin,
	}
}

// Package threshold is the cryptography of an epoch as the core sees it:
// encrypted proposals, the common coin and signatures, in bytes.
//
// Every verdict (a capsule is valid, a share is valid, a body opens, the value
// of a coin) depends on public bytes alone, so correct replicas agree on it.
// No input from a peer can cause a panic.
package threshold

// Suite holds one replica's keys. It is safe for concurrent use.
type Suite interface {
	// Overhead is what encryption adds: a ciphertext is a capsule of
	// CapsuleSize bytes, the AES-GCM body and its tag.
	Overhead() int
	// Encrypt writes len(plain)+Overhead() bytes to dst. To encrypt in place,
	// let plain start at dst[CapsuleSize]; otherwise the two must not overlap.
	Encrypt(dst, plain []byte, epoch uint64, proposer int) error
	// Open checks the capsules of an epoch's accepted proposals, indexed by
	// proposer with nil for none, and makes this replica's shares. Any bytes
	// are safe to pass.
	Open(epoch uint64, ciphertexts [][]byte) (Opening, error)
	// CoinShare starts the coin of one round of one agreement.
	CoinShare(epoch uint64, proposer int, round uint32) (Toss, error)
	// Sign signs with this replica's Ed25519 key.
	Sign(message []byte) [64]byte
	// Verify checks a replica's signature.
	Verify(signer int, message []byte, signature [64]byte) bool
}

// Opening collects the decryption shares of one epoch. It keeps references to
// the ciphertexts, and serves one goroutine at a time.
type Opening interface {
	// Valid reports whether the proposer's capsule is well formed and was
	// made for this cluster, epoch and proposer.
	Valid(proposer int) bool
	// Shares is this replica's message: its shares of all valid ciphertexts
	// under one proof, or nil if none is valid or the replica has no shares.
	Shares() []byte
	// Add verifies a sender's message and counts the sender once. False means
	// that the sender is at fault. Own shares are already counted.
	Add(sender int, shares []byte) bool
	// Missing is how many more senders are needed; 0 if no ciphertext is valid.
	Missing() int
	// Decrypt writes len(ciphertext)-Overhead() bytes to dst, which must not
	// overlap the ciphertext. It must not be called until Missing is 0.
	// It returns false, on every replica alike, if the body does not open.
	Decrypt(dst []byte, proposer int) bool
}

// Toss collects the shares of one coin. It serves one goroutine at a time.
type Toss interface {
	// Share is this replica's message, of CoinShareSize bytes, or nil if the
	// replica has no shares.
	Share() []byte
	// Add verifies a sender's share and counts the sender once. False means
	// that the sender is at fault. The own share is already counted.
	Add(sender int, share []byte) bool
	// Missing is how many more senders are needed.
	Missing() int
	// Value is the coin. It must not be called until Missing is 0.
	Value() bool
}

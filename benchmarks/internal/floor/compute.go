package floor

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"slices"

	"github.com/zeebo/blake3"
)

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data) // never fails
	return data
}

func eachEpoch(do func() error) workload {
	return workload{run: func(epochs int) error {
		for range epochs {
			if err := do(); err != nil {
				return err
			}
		}
		return nil
	}}
}

// hashChunks hashes data in pieces of one size, each by itself.
func hashChunks(data []byte, size int) workload {
	hashes := make([][32]byte, 0, len(data)/size)
	return eachEpoch(func() error {
		hashes = hashes[:0]
		for chunk := range slices.Chunk(data, size) {
			hashes = append(hashes, blake3.Sum256(chunk))
		}
		return nil
	})
}

func openIDs() (workload, error) { return hashChunks(randomBytes(blockBytes), txSize), nil }

// openMerkle hashes every shard of every proposal, as the check of a root must.
func openMerkle() (workload, error) {
	return hashChunks(randomBytes(replicas*replicas*shardBytes), shardBytes), nil
}

// openAES seals one proposal and opens all.
func openAES() (workload, error) {
	block, err := aes.NewCipher(randomBytes(32))
	if err != nil {
		return workload{}, err
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return workload{}, err
	}
	plain := randomBytes(proposalBytes)
	var sealed []byte
	return eachEpoch(func() error {
		sealed = gcm.Seal(sealed[:0], nil, plain, nil)
		for range replicas {
			if _, err := gcm.Open(plain[:0], nil, sealed, nil); err != nil {
				return err
			}
		}
		return nil
	}), nil
}

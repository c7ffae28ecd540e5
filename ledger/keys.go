package ledger

import "encoding/binary"

// The first byte of a Pebble key. Numbers in keys are big-endian, so that each
// kind grows at its end and is pruned from its start.
const (
	prefixBody       = 'b' // height → a small body
	prefixBlock      = 'h' // height, part → the parts that outlive the body
	prefixIndex      = 'i' // log index of a block's last transaction → height
	prefixJournal    = 'j' // epoch, sequence number → a journal part
	prefixGeneration = 'n' // number, from 1 → a generation
)

const (
	partEntry = iota
	partCertificate
	partIDs // only when they are few
)

var (
	keyCommits  = []byte("mc") // how many journal batches were ever committed
	keyOwner    = []byte("mo")
	keyProgress = []byte("mp")

	keyIdentities  = []byte("mk")
	keyGenerations = []byte("mg") // how many there are, and the last one's overlap
	keyState       = []byte("ms")
	keyTracked     = []byte("mt") // the hash of the block that the state belongs to
	keyPromise     = []byte("ma")
)

const journalKeySize = 1 + 8 + 8

func numberKey(prefix byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, journalKeySize), prefix), number)
}

func bodyKey(height uint64) []byte { return numberKey(prefixBody, height) }

func blockKey(height uint64, part byte) []byte { return append(numberKey(prefixBlock, height), part) }

func idsKey(height uint64) []byte { return blockKey(height, partIDs) }

func generationKey(number uint64) []byte { return numberKey(prefixGeneration, number) }

func indexKey(index uint64) []byte { return numberKey(prefixIndex, index) }

func journalKey(epoch, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(numberKey(prefixJournal, epoch), sequence)
}

// appendNumbers appends each number as 8 big-endian bytes.
func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		dst = binary.BigEndian.AppendUint64(dst, number)
	}
	return dst
}

// parseNumbers is the inverse of appendNumbers.
func parseNumbers(data []byte, numbers ...*uint64) error {
	if len(data) != 8*len(numbers) {
		return errMalformed
	}
	for i, number := range numbers {
		*number = binary.BigEndian.Uint64(data[8*i:])
	}
	return nil
}

package threshold

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/mibft/mib/crypto/coin"
	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/ablation"
)

type suite struct {
	*signatures
	cluster [32]byte
	n       int
	tdh2    *tdh2.Scheme
	coin    *coin.Scheme
}

// New returns the real Suite, bound to a cluster ID. All its randomness comes
// from random, which need not be safe for concurrent use. The keys must come
// from package keys and have passed public.Owns; New panics on malformed ones.
//
// A replica without good shares passes a Secret that has only its signing key. It
// encrypts, signs and checks as others do, gives no shares, and needs f+1.
func New(cluster [32]byte, public *keys.Public, secret *keys.Secret, random io.Reader) Suite {
	if ablation.Off(ablation.BatchVerify) {
		return NewBaseline(cluster, public, secret, random, ablation.Unbatched)
	}
	return NewBaseline(cluster, public, secret, random)
}

// NewBaseline is New with some optimisations turned off, for benchmarks.
func NewBaseline(cluster [32]byte, public *keys.Public, secret *keys.Secret, random io.Reader, baselines ...ablation.Crypto) Suite {
	random = &lockedReader{reader: random}
	encryption, encryptionErr := tdh2.New(public, secret, random, baselines...)
	coins, coinErr := coin.New(public, secret, random)
	signatures, signingErr := newSignatures(public, secret)
	if err := errors.Join(encryptionErr, coinErr, signingErr); err != nil {
		panic(fmt.Errorf("threshold: unchecked keys: %w", err))
	}
	return &suite{signatures, cluster, public.N, encryption, coins}
}

// lockedReader lets the two schemes share one reader.
type lockedReader struct {
	mutex  sync.Mutex
	reader io.Reader
}

func (r *lockedReader) Read(p []byte) (int, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.reader.Read(p)
}

const labelSize = 32 + 8 + 4

// appendLabel names one proposal of one epoch of this cluster.
func (s *suite) appendLabel(dst []byte, epoch uint64, proposer int) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, s.cluster[:]...), epoch)
	return binary.BigEndian.AppendUint32(dst, uint32(proposer))
}

func (s *suite) Overhead() int { return tdh2.Overhead }

func (s *suite) Encrypt(dst, plain []byte, epoch uint64, proposer int) error {
	return s.tdh2.Encrypt(dst, plain, s.appendLabel(make([]byte, 0, labelSize), epoch, proposer))
}

func (s *suite) Open(epoch uint64, ciphertexts [][]byte) (Opening, error) {
	labelled := make([]tdh2.Ciphertext, min(len(ciphertexts), s.n))
	labels := make([]byte, 0, len(labelled)*labelSize)
	for proposer := range labelled {
		labels = s.appendLabel(labels, epoch, proposer)
		labelled[proposer] = tdh2.Ciphertext{Label: labels[proposer*labelSize:], Bytes: ciphertexts[proposer]}
	}
	o, err := s.tdh2.Open(labelled)
	if err != nil {
		return nil, err
	}
	return opening{o}, nil
}

func (s *suite) CoinShare(epoch uint64, proposer int, round uint32) (Toss, error) {
	name := s.appendLabel(make([]byte, 0, labelSize+4), epoch, proposer)
	t, err := s.coin.Toss(binary.BigEndian.AppendUint32(name, round))
	if err != nil {
		return nil, err
	}
	return toss{t}, nil
}

type opening struct{ *tdh2.Opening }

// Decrypt panics on a caller's mistake: answering false would drop a proposal
// on this replica alone and fork the log.
func (o opening) Decrypt(dst []byte, proposer int) bool {
	err := o.Opening.Decrypt(dst, proposer)
	if err != nil && !errors.Is(err, tdh2.ErrUndecryptable) {
		panic(fmt.Errorf("threshold: %w", err))
	}
	return err == nil
}

type toss struct{ *coin.Toss }

// Value panics if called early: a guess could break agreement.
func (t toss) Value() bool {
	value, known := t.Toss.Value()
	if !known {
		panic("threshold: the coin was read before f+1 shares were in")
	}
	return value
}

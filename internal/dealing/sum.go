package dealing

import (
	"crypto/ed25519"
	"errors"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/group"
)

// SetHash names a set by its dealings' digests, in order. A digest binds its dealer.
func (s *Session) SetHash(digests []group.Digest) group.Digest {
	t := group.NewTranscript("mib/2 dealing set").Bytes(s.context[:])
	for i := range digests {
		t = t.Bytes(digests[i][:])
	}
	return t.Digest()
}

// Digests lists the digests of a set, with zero for a dealing that is nil.
func Digests(set []*Dealing) []group.Digest {
	digests := make([]group.Digest, len(set))
	for i, d := range set {
		if d != nil {
			digests[i] = d.Digest
		}
	}
	return digests
}

// offsets are public constants that are added to the sums. A dealer who goes last
// knows its own shares of the other dealings, and could make its total zero:
// a key that replicas refuse, with no bad share to complain of. It cannot aim
// at a constant that depends on its dealing.
func (s *Session) offsets(set []*Dealing) (offsets shares) {
	hash := s.SetHash(Digests(set))
	for secret := range secrets {
		offsets[secret] = group.NewTranscript("mib/2 key offset").Bytes(hash[:]).Index(secret).Scalar()
	}
	return offsets
}

func (s *Session) sumCommitments(set []*Dealing) (sums [secrets]commitment) {
	offsets := s.offsets(set)
	for secret := range secrets {
		constant := make(polynomial, s.f+1)
		constant[0] = offsets[secret]
		sum := constant.commit()
		for _, d := range set {
			for i := range sum {
				sum[i].Add(&sum[i], &d.commitments[secret][i])
			}
		}
		sums[secret] = sum
	}
	return sums
}

// PublicKeys returns the keys that a set of this session's dealings makes for
// the members with these signing keys. The set needs more than f dealers.
func (s *Session) PublicKeys(set []*Dealing, signing []ed25519.PublicKey) *keys.Public {
	sums := s.sumCommitments(set)
	public := &keys.Public{N: len(s.recipients), F: s.f, Signing: signing, Encryption: encodePoint(&sums[decryption][0])}
	for member := range s.recipients {
		public.Decryption = append(public.Decryption, encodePoint(sums[decryption].keyOf(member)))
		public.Coin = append(public.Coin, encodePoint(sums[coin].keyOf(member)))
	}
	return public
}

// SecretKeys returns one member's part of what PublicKeys returns.
func (s *Session) SecretKeys(set []*Dealing, member int, signing ed25519.PrivateKey) (*keys.Secret, error) {
	key, total := NewKey(signing.Seed()), s.offsets(set)
	for _, d := range set {
		opened := d.unmask(member, d.commonPoint(key))
		for secret := range secrets {
			total[secret].Add(&total[secret], &opened[secret])
		}
	}
	if sums := s.sumCommitments(set); !total.match(&sums, member) {
		return nil, errors.New("the dealings give this member a bad share")
	}
	return &keys.Secret{
		Replica: member, Signing: signing,
		Decryption: [group.Size]byte(group.AppendScalar(nil, &total[decryption])),
		Coin:       [group.Size]byte(group.AppendScalar(nil, &total[coin])),
	}, nil
}

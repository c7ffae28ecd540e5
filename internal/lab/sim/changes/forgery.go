package changes

import (
	"encoding/binary"
	"slices"

	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/group"
)

// forgeDealing builds on a victim's dealing, by the formats in docs/founding.md.
// A canceller's constant terms are points of its own choice less the victim's, so
// it would know the keys that the two dealings make. A borrower takes the victim's
// ephemeral key. Each proves all that it can, so only the other proofs fail.
func (h *host) forgeDealing(change *membership.Change, self int, victim []byte) []byte {
	const proofsSize = 3 * 2 * group.Size
	f, o := change.Charter.F, h.w.occasion(change)
	body := slices.Clone(victim[:len(victim)-proofsSize])
	var logarithms [3]group.Scalar
	var images [3]group.Point
	for i := range images { // the two constant terms, and the ephemeral key
		encoded := body[1+i*(f+1)*group.Size:][:group.Size]
		var theirs group.Point
		group.DecodePoint(&theirs, encoded)
		logarithms[i] = group.NewTranscript("forged logarithm").Index(i).Scalar()
		switch group.Generator.Mul(&images[i], &logarithms[i]); {
		case h.oddity == canceller && i < 2:
			images[i].Sub(&images[i], &theirs)
		case h.oddity == borrower && i == 2:
			images[i] = theirs
		}
		copy(encoded, group.AppendPoint(nil, &images[i]))
	}
	context := group.NewTranscript("mib/2 dealing context").Bytes(o.Cluster[:]).Bytes(binary.BigEndian.AppendUint64(nil, o.Generation)).
		Bytes(binary.BigEndian.AppendUint64(nil, o.Change)).Index(len(change.Charter.Cards)).Index(f).Digest()
	digest := group.NewTranscript("mib/2 dealing body").Bytes(context[:]).Index(self).Bytes(body).Digest()
	for i := range images {
		body = appendProof(body, group.NewTranscript("mib/2 dealing proof").Bytes(digest[:]).Index(i).Digest(), &images[i], &logarithms[i])
	}
	return body
}

// appendProof is Schnorr's with the nonce 1, since a forger has nothing to hide.
func appendProof(dst []byte, subject group.Digest, image *group.Point, logarithm *group.Scalar) []byte {
	statement := group.NewTranscript("mib/2 proof statement").Bytes(subject[:]).Point(group.Generator.Point).Point(image).Digest()
	e := group.NewTranscript("mib/2 proof challenge").Bytes(statement[:]).Point(group.Generator.Point).Scalar()
	var z group.Scalar
	z.Add(new(group.Scalar).One(), z.Mul(&e, logarithm))
	return group.AppendScalar(group.AppendScalar(dst, &e), &z)
}

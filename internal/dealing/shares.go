package dealing

import "github.com/mibft/mib/internal/group"

// ComplaintSize is the length of a complaint: its version, a point and a proof.
const ComplaintSize = 1 + group.Size + proofSize

// masks are what is added to a member's shares. They come from the
// Diffie-Hellman point of the ephemeral key and the member's.
func (d *Dealing) masks(member int, common *group.Point) (masks shares) {
	for secret := range secrets {
		masks[secret] = d.session.about("mib/2 share mask", d.Dealer).Index(member).Index(secret).
			Point(&d.session.recipients[member]).Point(&d.ephemeral).Point(common).Scalar()
	}
	return masks
}

func (d *Dealing) commonPoint(key *Key) *group.Point {
	return new(group.Point).Mul(&d.ephemeral, &key.receiving)
}

func (d *Dealing) unmask(member int, common *group.Point) shares {
	opened := d.masks(member, common)
	for secret := range secrets {
		opened[secret].Sub(&d.masked[member][secret], &opened[secret])
	}
	return opened
}

func (s *shares) match(commitments *[secrets]commitment, member int) bool {
	matches := 1
	for secret := range secrets {
		matches &= timesGenerator(&s[secret]).Equal(commitments[secret].keyOf(member))
	}
	return matches == 1
}

func (d *Dealing) opensWell(member int, common *group.Point) bool {
	opened := d.unmask(member, common)
	return opened.match(&d.commitments, member)
}

// Complaint returns nil if the shares of the member with this key are good, and
// else what shows everybody that they are not. It never opens a good share:
// with f more, one would give away the dealer's secrets.
func (d *Dealing) Complaint(member int, key *Key) []byte {
	common := d.commonPoint(key)
	if d.opensWell(member, common) {
		return nil
	}
	return d.reveal(member, key, common)
}

func (d *Dealing) reveal(member int, key *Key, common *group.Point) []byte {
	return d.commonClaim(member, common).appendProof(group.AppendPoint([]byte{version}, common), &key.receiving)
}

func (d *Dealing) commonClaim(member int, common *group.Point) claim {
	return claim{
		subject: d.session.about("mib/2 complaint", d.Dealer).Index(member).Bytes(d.Digest[:]).Digest(),
		bases:   []*group.Point{group.Generator.Point, &d.ephemeral},
		images:  []*group.Point{&d.session.recipients[member], common},
	}
}

// Convicted reports whether a member's complaint proves its shares bad. If not,
// the member is at fault.
func (d *Dealing) Convicted(member int, complaint []byte) bool {
	var common group.Point
	return member >= 0 && member < len(d.masked) && len(complaint) == ComplaintSize && complaint[0] == version &&
		group.DecodePoint(&common, complaint[1:1+group.Size]) &&
		d.commonClaim(member, &common).provedBy(complaint[1+group.Size:]) &&
		!d.opensWell(member, &common)
}

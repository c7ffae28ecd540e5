package membership

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/dealing"
)

// presentKeys stands for the change in a late COMPLAIN, which is against a dealing of
// the running generation. The change's own number would not do: the same record may
// have committed void just before the switch, and the duplicate window would drop it.
const presentKeys = math.MaxUint64

func (r *Record) late() bool { return r.Kind == KindComplain && r.Number == presentKeys }

// BadDealers lists the members that late complaints have proved to have dealt bad shares.
func (s *State) BadDealers() []int { return those(s.generation.N(), s.exposed.Has) }

// LateComplaints returns the records with which a member shows who gave it bad
// shares of the running generation's keys, but for those who are exposed already.
func (s *State) LateComplaints(identity ed25519.PrivateKey) (records [][]byte) {
	self := s.generation.Index(charter.KeyOf(identity))
	for _, dealt := range s.generation.Dealings {
		if d, err := s.unexposed(dealt.Dealer); err == nil && self >= 0 {
			if complaint := d.Complaint(self, dealing.NewKey(identity.Seed())); complaint != nil {
				records = append(records, sign(s.cluster, identity, KindComplain, presentKeys, []byte{byte(d.Dealer)}, complaint))
			}
		}
	}
	return records
}

func (s *State) unexposed(dealer int) (*dealing.Dealing, error) {
	g := s.generation
	at := slices.IndexFunc(g.Dealings, func(d Dealt) bool { return d.Dealer == dealer })
	if at < 0 || s.exposed.Has(dealer) {
		return nil, fmt.Errorf("replica %d has no dealing in the present keys, or is exposed already", dealer)
	}
	session, err := g.session(s.cluster)
	if err != nil {
		return nil, err
	}
	return session.Check(dealer, g.Dealings[at].Bytes)
}

func (s *State) expose(member, dealer int, complaint []byte) error {
	d, err := s.unexposed(dealer)
	if err != nil {
		return err
	}
	if !d.Convicted(member, complaint) {
		return errors.New("the complaint is false")
	}
	s.exposed.Add(dealer)
	return nil
}

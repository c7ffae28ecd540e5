package checkpoint

import (
	"math"
	"slices"

	"github.com/mibft/mib/wire"
)

// Claim is what one peer last said of its ledger.
type Claim struct {
	wire.Status
	Peer    int
	Present bool // it can be asked now
	Lists   bool // its link carries ID lists
}

// Survey is what the peers' claims show, although f of them may lie.
type Survey struct {
	Claims []Claim
	F      int

	Offers  int  // present peers that claim to have the next block
	Servers int  // present peers that could serve a checkpoint
	Unheard bool // some peer is not present, and might be an archive
	// Newest is a block whose certificate a correct replica has, and Oldest one that a
	// correct replica retains. Both are above the own tip, or else 0.
	Newest, Oldest uint64
}

// NewSurvey weighs the claims for a replica that needs the block after certified,
// and has made those up to tip.
func NewSurvey(claims []Claim, f int, certified, tip uint64) Survey {
	s := Survey{Claims: claims, F: f}
	newest, oldest := make([]uint64, len(claims)), make([]uint64, len(claims))
	for i, c := range claims {
		newest[i], oldest[i] = c.Certified, math.MaxUint64
		s.Unheard = s.Unheard || !c.Present
		if c.Present && c.Oldest <= certified+1 && certified < c.Certified {
			s.Offers++
		}
		if c.Present && c.Certified > tip {
			oldest[i] = c.Oldest
			if c.Lists {
				s.Servers++
			}
		}
	}
	slices.Sort(newest)
	slices.Sort(oldest)
	if proved := newest[len(claims)-1-f]; proved > tip {
		s.Newest, s.Oldest = proved, min(max(oldest[f], tip+1), proved)
	}
	return s
}

// hopeless reports whether every peer has said that it lacks the next block.
func (s *Survey) hopeless() bool { return s.Offers == 0 && !s.Unheard }

// canSkip reports whether a sync may begin. There is no way back from one, so while
// any peer offers blocks, a correct one must be among those that could finish it.
func (s *Survey) canSkip() bool {
	return s.Newest > 0 && (s.Servers > s.F || s.Servers > 0 && s.Offers == 0)
}

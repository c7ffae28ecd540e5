package membership

import "slices"

// Stage says how far a change has come.
type Stage string

// The stages, in order. A withdrawal or a complaint can lead back to an earlier one.
const (
	Approving Stage = "approving" // it waits for present members' operators
	Dealing   Stage = "dealing"   // it waits for the next members' dealings
	Readying  Stage = "readying"  // it waits for the next members to be ready
	Final     Stage = "final"
)

// Progress is an open change as operators see it.
type Progress struct {
	*Change
	Stage     Stage
	Approvals []int // the present members whose approval stands
	// WaitingFor has those who could bring it nearer to the next stage: present
	// members while it is Approving, and then members by their next numbers.
	WaitingFor []int
	Convicted  []int // next members whose dealings were proved bad
}

// Changes describes the open changes, the oldest first.
func (s *State) Changes() (all []Progress) {
	for _, c := range s.changes {
		p := Progress{Change: c, Approvals: s.approvers(c.ID)}
		next := len(c.Charter.Cards)
		p.Convicted = those(next, c.convicted.Has)
		switch _, complete := c.set(); {
		case s.final != 0:
			p.Stage = Final
		case len(p.Approvals) < s.generation.Approvals():
			p.Stage, p.WaitingFor = Approving, those(s.generation.N(), func(i int) bool { return !s.votes[i].cast || s.votes[i].change < c.ID })
		case !complete:
			p.Stage, p.WaitingFor = Dealing, those(next, func(i int) bool { return c.dealingOf(i) == nil })
		default:
			enough := c.ready.Count() >= next-c.Charter.F
			p.Stage, p.WaitingFor = Readying, those(next, func(i int) bool { return !c.ready.Has(i) && (!enough || slices.Contains(c.Newcomers, i)) })
		}
		all = append(all, p)
	}
	return all
}

func those(n int, chosen func(int) bool) (members []int) {
	for i := range n {
		if chosen(i) {
			members = append(members, i)
		}
	}
	return members
}

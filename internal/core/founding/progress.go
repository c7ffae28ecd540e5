package founding

import (
	"fmt"
	"slices"
	"strings"
)

// Progress says what an unfinished founding waits for.
type Progress struct {
	Step       string   // "dealings" or "signatures"
	WaitingFor []int    // the replicas whose dealing or signature is missing
	Absent     []int    // those of them that are not connected
	Problems   []string // at most two for each replica
}

// Progress is meaningful until Done.
func (f *Founding) Progress() Progress {
	p := Progress{Step: "dealings"}
	signing := f.holdsAll()
	if signing {
		p.Step = "signatures"
	}
	for i := range f.members {
		m, disputed := &f.members[i], f.disputed(i)
		if f.dealings[i] == nil || signing && (m.vote == nil || disputed >= 0) {
			p.WaitingFor = append(p.WaitingFor, i)
			if !m.link.connected && i != f.self {
				p.Absent = append(p.Absent, i)
			}
		}
		if m.problem != "" {
			p.Problems = append(p.Problems, m.problem)
		}
		if disputed >= 0 {
			p.Problems = append(p.Problems, fmt.Sprintf("replica %d has signed another dealing of replica %d: either %[2]d dealt twice, or %[1]d lies", i, disputed))
		}
	}
	return p
}

// disputed returns the first dealer for whom a member has signed another dealing than is held here, or -1.
func (f *Founding) disputed(member int) int {
	vote := f.members[member].vote
	for dealer, d := range f.dealings {
		if vote != nil && d != nil && d.Digest != vote.digests[dealer] {
			return dealer
		}
	}
	return -1
}

// String is a sentence for an operator, of bounded length.
func (p Progress) String() string {
	const mostProblems = 2
	var parts []string
	if len(p.Problems) > 0 {
		parts = append(slices.Clone(p.Problems[:min(len(p.Problems), mostProblems)]), "a faulty member blocks the founding, so found again without it")
	}
	parts = append(parts, fmt.Sprintf("waiting for the %s of %s", p.Step, replicas(p.WaitingFor)))
	if len(p.Absent) > 0 {
		parts = append(parts, fmt.Sprintf("no link to %s: check that each runs with this same cluster.toml and that UDP reaches it", replicas(p.Absent)))
	}
	return strings.Join(parts, "; ")
}

func replicas(numbers []int) string {
	const most = 12
	list := strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers[:min(len(numbers), most)]), "[]"), " ", ", ")
	switch {
	case len(numbers) == 1:
		return "replica " + list
	case len(numbers) > most:
		return fmt.Sprintf("replicas %s and %d more", list, len(numbers)-most)
	}
	return "replicas " + list
}

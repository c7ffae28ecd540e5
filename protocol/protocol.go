// Package protocol lists the eight protocols as rows of data and derives every
// threshold from n and f.
package protocol

import (
	"fmt"
	"strings"
)

// MaxReplicas is the most shards that a Reed-Solomon code over GF(2^8) has.
const MaxReplicas = 256

// Broadcast names a reliable broadcast.
type Broadcast uint8

// The reliable broadcasts.
const (
	MBC  Broadcast = iota // two steps, among at least 5f+1
	AVID                  // three steps, among at least 3f+1
)

// Spec is one protocol.
type Spec struct {
	Name       string
	Resilience int // it needs n ≥ Resilience·f + 1
	Broadcast  Broadcast
	Learners   bool // only the fewest replicas that Broadcast needs run it
	OneStep    bool // a one-step vote comes before Cobalt
}

// All holds every protocol.
var All = []Spec{
	{Name: "beat", Resilience: 3, Broadcast: AVID},
	{Name: "mib5", Resilience: 5, Broadcast: MBC, OneStep: true},
	{Name: "mib5a", Resilience: 5, Broadcast: AVID, OneStep: true},
	{Name: "mib5b", Resilience: 5, Broadcast: AVID, Learners: true, OneStep: true},
	{Name: "mib7", Resilience: 7, Broadcast: MBC, Learners: true, OneStep: true},
	{Name: "mib7a", Resilience: 7, Broadcast: AVID, OneStep: true},
	{Name: "mib7b", Resilience: 7, Broadcast: MBC, OneStep: true},
	{Name: "mib7c", Resilience: 7, Broadcast: AVID, Learners: true, OneStep: true},
}

// Names lists the protocols' names.
func Names() []string {
	names := make([]string, len(All))
	for i, spec := range All {
		names[i] = spec.Name
	}
	return names
}

// Lookup finds a protocol by name.
func Lookup(name string) (Spec, error) {
	for _, spec := range All {
		if spec.Name == name {
			return spec, nil
		}
	}
	return Spec{}, fmt.Errorf("unknown protocol %q: choose one of %s", name, strings.Join(Names(), ", "))
}

// Faults checks that n replicas can tolerate f Byzantine ones and returns f.
// An f of 0 stands for the largest that n allows.
func (s Spec) Faults(n, f int) (int, error) {
	most := (n - 1) / s.Resilience
	switch {
	case n > MaxReplicas:
		return 0, fmt.Errorf("n=%d is too many: a cluster has at most %d replicas", n, MaxReplicas)
	case n <= s.Resilience:
		return 0, fmt.Errorf("n=%d is too few: %s needs n ≥ %df+1, so use at least %d replicas%s", n, s.Name, s.Resilience, s.Resilience+1, alternative(n, 1))
	case f < 0 || f > most:
		return 0, fmt.Errorf("f=%d is impossible: %s needs n ≥ %df+1, so with n=%d use an f from 1 to %d%s", f, s.Name, s.Resilience, n, most, alternative(n, f))
	case f == 0:
		return most, nil
	}
	return f, nil
}

// alternative names the most demanding protocol, if any, in which n replicas tolerate f.
func alternative(n, f int) string {
	var best Spec
	for _, spec := range All {
		if f > 0 && f <= (n-1)/spec.Resilience && spec.Resilience > best.Resilience {
			best = spec
		}
	}
	if best.Name == "" {
		return ""
	}
	return fmt.Sprintf(", or --protocol %s, which needs n ≥ %df+1", best.Name, best.Resilience)
}

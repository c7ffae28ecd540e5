package sim

import (
	"fmt"
	"time"
)

// Profile is how fast the network and the disks are.
type Profile struct {
	Name   string
	Source string // where the figures come from
	// RoundTrips is by region. Replica i is in region i mod len(RoundTrips).
	RoundTrips [][]time.Duration
	Bandwidth  float64       // bytes a second out of each replica; 0 for no limit
	Jitter     float64       // a delay grows by up to this fraction
	Sync       time.Duration // of a disk write
	// Hostile reorders and duplicates frames, makes some links and disks slow,
	// and until the faults heal draws delays from a distribution with no bound.
	Hostile bool
}

const megabit = 1e6 / 8

// LAN is one data centre.
func LAN() Profile {
	return Profile{
		Name: "lan", Source: "assumed", RoundTrips: [][]time.Duration{{500 * time.Microsecond}},
		Bandwidth: 1000 * megabit, Jitter: 0.2, Sync: time.Millisecond,
	}
}

// WAN is North America, Europe, Asia, Australia and South America.
func WAN() Profile {
	milliseconds := [][]time.Duration{
		{1, 70, 150, 200, 115},
		{70, 1, 200, 255, 175},
		{150, 200, 1, 105, 255},
		{200, 255, 105, 1, 310},
		{115, 175, 255, 310, 1},
	}
	for _, row := range milliseconds {
		for i := range row {
			row[i] *= time.Millisecond
		}
	}
	return Profile{Name: "wan", Source: "assumed", RoundTrips: milliseconds, Bandwidth: 300 * megabit, Jitter: 0.05, Sync: time.Millisecond}
}

// Hostile is a network whose typical frame takes about step.
func Hostile(step time.Duration) Profile {
	return Profile{Name: "hostile", Source: "synthetic", RoundTrips: [][]time.Duration{{2 * step}}, Sync: step / 2, Hostile: true}
}

// Lockstep takes exactly step for a frame and no time for anything else, so
// that time counts a protocol's steps.
func Lockstep(step time.Duration) Profile {
	return Profile{Name: "lockstep", Source: "synthetic", RoundTrips: [][]time.Duration{{2 * step}}}
}

// LookupProfile finds a profile by name. The synthetic ones take step.
func LookupProfile(name string, step time.Duration) (Profile, error) {
	for _, p := range []Profile{Hostile(step), LAN(), WAN(), Lockstep(step)} {
		if p.Name == name {
			return p, nil
		}
	}
	return Profile{}, fmt.Errorf("unknown network %q: choose one of hostile, lan, wan, lockstep", name)
}

func (p *Profile) oneWay(from, to int) time.Duration {
	regions := len(p.RoundTrips)
	return p.RoundTrips[from%regions][to%regions] / 2
}

// step is the time of a typical frame.
func (p *Profile) step() time.Duration { return p.oneWay(0, len(p.RoundTrips)/2) }

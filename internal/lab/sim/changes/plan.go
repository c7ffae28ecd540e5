// Package changes simulates clusters whose members change. It drives the production
// core through foundings and chains of generations on a virtual network, clock and disk.
//
// Package sim numbers its replicas once and for all. Here a host has an identity and
// an address, and a new number in each generation. Encryption and the coin are sim's
// INSECURE STAND-IN. Cards, records, dealings and signatures are real, unless the
// package is built with the overlay in testdata/standin.
package changes

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/protocol"
)

// An oddity is what is wrong with the one founder that may count among the f.
type oddity string

const (
	sound        oddity = "none"
	away         oddity = "away"         // is down until every change is done
	interrupted  oddity = "interrupted"  // is down from its final block until all its peers have retired
	released     oddity = "released"     // runs the first release, which tracks nothing, until then
	zombie       oddity = "zombie"       // does so for ever, and keeps voting in generation 0
	badShares    oddity = "bad-shares"   // deals bad shares to one member
	copycat      oddity = "copycat"      // deals what another has dealt
	complainer   oddity = "complainer"   // complains of correct dealers
	withholding  oddity = "withholding"  // shows its founding signature to one only, signs no succession, answers no inquiry truly, and asks none, so it is never ready
	replaying    oddity = "replaying"    // submits old records again
	canceller    oddity = "canceller"    // deals so that another's secrets drop out of the sum
	borrower     oddity = "borrower"     // deals under another's ephemeral key, so that complaints open that one's shares
	misready     oddity = "misready"     // is ready for another set
	misrecalling oddity = "misrecalling" // lies about the changes to those who have skipped blocks
)

var oddities = []oddity{sound, away, released, zombie, badShares, copycat, complainer, withholding, replaying, interrupted, canceller, borrower, misready, misrecalling}

// roster is one generation: its protocol, overlap and hosts.
type roster struct {
	protocol protocol.Spec
	overlap  int
	hosts    []int
}

// plan is what a seed decides before the run.
type plan struct {
	seed    uint64
	rosters []roster
	hosts   int
	odd     int
	oddity  oddity
	step    time.Duration // of a typical frame
	pruning bool
	founded bool // without a dealer
	faults  int  // crashes and cuts, besides those aimed at a change's writes
}

const (
	batchTxs        = 2
	duplicateWindow = 40
	stepsPerChange  = 250
)

func pick[T any](random *rand.Rand, options ...T) T { return options[random.IntN(len(options))] }

func draw(seed uint64) plan {
	random := rand.New(rand.NewPCG(seed, 0x706c616e))
	p := plan{
		seed: seed, oddity: oddities[seed%uint64(len(oddities))], step: pick(random, time.Millisecond, 20*time.Millisecond),
		pruning: random.IntN(3) == 0, faults: random.IntN(5),
	}
	p.pruning = p.pruning || p.oddity == misrecalling
	p.founded = random.IntN(2) == 0 && p.oddity != released && p.oddity != zombie // the first release needs a dealer
	var present []int
	for range 1 + pick(random, 1, 1, 1, 2, 2, 3) {
		// Most have the fewest replicas, which is quick.
		r := roster{protocol: pick(random, protocol.All[0], protocol.All[0], protocol.All[1], pick(random, protocol.All...)), overlap: 1 + random.IntN(2)}
		n := r.protocol.Resilience + 1
		random.Shuffle(len(present), func(i, j int) { present[i], present[j] = present[j], present[i] })
		if p.oddity == interrupted && len(p.rosters) == 1 {
			present = nil
		}
		r.hosts = slices.Clone(present[:min(len(present), n-pick(random, 0, 1, 1, 1, 2, n))])
		for ; len(r.hosts) < n; p.hosts++ {
			r.hosts = append(r.hosts, p.hosts)
		}
		p.rosters, present = append(p.rosters, r), slices.Clone(r.hosts)
	}
	// Mostly one that stays, and so has a part in the dealings.
	if p.odd = p.rosters[1].hosts[0]; p.odd >= len(p.rosters[0].hosts) || random.IntN(4) == 0 {
		p.odd = pick(random, p.rosters[0].hosts...)
	}
	return p
}

func (p *plan) charter(generation int) *charter.Charter {
	r := p.rosters[generation]
	c := &charter.Charter{Protocol: r.protocol, F: 1, Parameters: charter.Parameters{
		Overlap: r.overlap, DuplicateWindow: duplicateWindow, MaxBatchTxs: batchTxs, MaxBatchBytes: charter.MinBatchBytes,
	}}
	for _, host := range r.hosts {
		c.Cards = append(c.Cards, people()[host].card)
	}
	return c
}

// stormEnd is when the last fault may begin.
func (p *plan) stormEnd() time.Duration {
	return time.Duration(len(p.rosters)-1) * stepsPerChange * p.step
}

func (p *plan) String() string {
	var rosters []string
	for _, r := range p.rosters {
		rosters = append(rosters, fmt.Sprintf("%s W=%d %v", r.protocol.Name, r.overlap, r.hosts))
	}
	return fmt.Sprintf("seed %d: %s; host %d is %s; step %v; pruning %t; founded %t", p.seed, strings.Join(rosters, ", then "), p.odd, p.oddity, p.step, p.pruning, p.founded)
}

package main

import (
	"fmt"
	"time"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/protocol"
)

// source says where a figure comes from. Every row and plot shows it.
type source string

const (
	measured  source = "real"
	simulated source = "simulated"
)

type load string

const (
	saturated load = "saturated" // every open epoch has a full batch, and one more waits
	lone      load = "lone"      // one transaction outstanding at each replica
	paced     load = "paced"     // an open loop
)

type network string

const (
	loopback network = "loopback"
	lan      network = "LAN"
	wan      network = "WAN"
)

// fault is what f replicas do.
type fault string

const (
	healthy   fault = "failure-free"
	crash     fault = "crash"
	byzantine fault = "split-votes"
)

const txBytes = 250

var wholeProposals = ablation.WholeProposals.String()

// setting is what a point measures.
type setting struct {
	Source   source
	Protocol string
	N, F     int
	Batch    int // 0 leaves it to the replicas
	Overlap  int
	Load     load
	Rate     int // transactions a second, if paced
	Network  network
	Mbit     int // a second out of each replica; 0 on loopback
	Fault    fault
	Cores    int    // of each replica, or of all if Shared; 0 is the whole machine
	Shared   bool   // as real runs always are
	OneEpoch bool   // simulated: an idle cluster runs one epoch, and the figures are of that
	Off      string // an optimisation that is turned off
	Whole    bool   // proposers may send whole proposals, which the paper's broadcasts never do
	Series   string // keeps a baseline with the runs that are compared with it
}

// point is one run.
type point struct {
	setting
	Repeat               int           // also the seed of a simulation
	Warmup, Duration     time.Duration // real
	WarmupBlocks, Blocks int           // simulated
}

// outcome is what a run found. Figures per transaction are those of one replica.
type outcome struct {
	TxPerSec        float64
	P50MS, P99MS    float64
	BytesPerTx      float64
	CPUMicrosPerTx  float64
	OneStepRatio    float64
	Seconds         float64 // real: how long it measured
	PeakRSSMB       float64 // real
	DroppedFraction float64 // of the packets on a real WAN
}

// rough reports whether a real run saw too few blocks for a steady figure.
func (o outcome) rough() bool { return o.Seconds > 0 && o.P50MS > 1e3*o.Seconds }

// stretched makes a real point longer.
func (p point) stretched(factor float64) point {
	p.Warmup, p.Duration = time.Duration(float64(p.Warmup)*factor), time.Duration(float64(p.Duration)*factor)
	return p
}

// linkUse is the share of a replica's bandwidth that carried its messages.
func linkUse(s setting, o outcome) float64 {
	if s.Mbit == 0 {
		return 0
	}
	return o.TxPerSec * o.BytesPerTx / s.bytesPerSec()
}

func (s setting) bytesPerSec() float64 { return float64(s.Mbit) * 1e6 / 8 }

// spec panics on a name that the plan has misspelt.
func spec(name string) protocol.Spec {
	s, err := protocol.Lookup(name)
	if err != nil {
		panic(err)
	}
	return s
}

// withN gives the protocol n replicas, and the largest f that they allow.
func (s setting) withN(name string, n int) setting {
	s.Protocol, s.N, s.F = name, n, (n-1)/spec(name).Resilience
	return s
}

// withF gives the protocol the fewest replicas that tolerate f faults.
func (s setting) withF(name string, f int) setting { return s.withN(name, spec(name).Resilience*f+1) }

func (s setting) withBatch(b int) setting     { s.Batch = b; return s }
func (s setting) withOverlap(w int) setting   { s.Overlap = w; return s }
func (s setting) withFault(f fault) setting   { s.Fault = f; return s }
func (s setting) withCores(c int) setting     { s.Cores = c; return s }
func (s setting) without(name string) setting { s.Off = name; return s }
func (s setting) inSeries(n string) setting   { s.Series = n; return s }
func (s setting) wholeProposals() setting     { s.Whole = true; return s }
func (s setting) oneEpoch() setting           { s.OneEpoch = true; return s }
func (s setting) alone() setting              { s.Load, s.Batch = lone, 1; return s }

func (s setting) over(n network, mbit int) setting {
	s.Network, s.Mbit = n, mbit
	return s
}

// twin is the simulation of a real setting on a machine with so many cores.
func (s setting) twin(machineCores int) setting {
	if s.Source = simulated; s.Cores == 0 {
		s.Cores = machineCores
	}
	return s
}

// requestTxs splits a batch over about four requests, as mib bench does.
func (s setting) requestTxs() int { return max(1, s.Batch/4) }

func (s setting) faulty() (crashed, lying int) {
	switch s.Fault {
	case crash:
		return s.F, 0
	case byzantine:
		return 0, s.F
	}
	return 0, 0
}

// describe leaves out the source and what is usual.
func (s setting) describe() string {
	text := fmt.Sprintf("%s n=%d", s.Protocol, s.N)
	add := func(applies bool, format string, value any) {
		if applies {
			text += ", " + fmt.Sprintf(format, value)
		}
	}
	add(s.Load == saturated, "b=%d", s.Batch)
	add(s.Load == lone, "latency at b=%d", s.Batch)
	add(s.Load == paced, "%d tx/s offered", s.Rate)
	add(s.Network != loopback, "%s", fmt.Sprintf("%s %d Mbit/s", s.Network, s.Mbit))
	add(s.Overlap != usualOverlap, "overlap %d", s.Overlap)
	add(s.OneEpoch, "%s", "one epoch")
	add(s.Fault != healthy, "%s", s.Fault)
	add(s.Cores == 1, "%d core", s.Cores)
	add(s.Off != "", "%s off", s.Off)
	add(s.Whole && s.Load != paced, "%s on", wholeProposals)
	return text
}

package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/internal/lab/bench"
	"github.com/mibft/mib/internal/lab/delaynet"
)

// gso is the one optimisation that quic-go turns off, and not package ablation.
const gso = "gso"

// runReal measures replica processes through their client API.
func runReal(ctx context.Context, binary string, p point) (_ outcome, err error) {
	o := benchOptions(binary, p)
	relays := bench.Relays{Link: p.link}
	if p.Network == wan {
		o.Prepare = relays.Reroute
		defer func() { err = errors.Join(err, relays.Close()) }()
	}
	if p.Cores > 0 {
		unpin, pinErr := pin(p.Cores)
		if pinErr != nil {
			return outcome{}, pinErr
		}
		defer func() { err = errors.Join(err, unpin()) }()
	}
	r, err := bench.Run(ctx, o)
	switch {
	case err != nil:
		return outcome{}, err
	case !r.LedgersAgree:
		return outcome{}, fmt.Errorf("the ledgers DO NOT AGREE: %s", r.Disagreement)
	case r.TxPerSec == 0 || r.CPUMicrosPerTx == nil || r.PeakRSSMB == nil:
		return outcome{}, fmt.Errorf("nothing was committed in the %v measured: use an idle machine, or --stretch", p.Duration)
	}
	return outcome{
		Seconds: r.Seconds, TxPerSec: r.TxPerSec, P50MS: r.LatencyP50MS, P99MS: r.LatencyP99MS, BytesPerTx: r.BytesSentPerTx,
		CPUMicrosPerTx: *r.CPUMicrosPerTx, OneStepRatio: r.OneStepRatio, PeakRSSMB: *r.PeakRSSMB, DroppedFraction: relays.Dropped(),
	}, nil
}

func benchOptions(binary string, p point) bench.Options {
	o := bench.Defaults()
	o.Binary, o.Protocol, o.N, o.F, o.Batch, o.Overlap = binary, p.Protocol, p.N, p.F, p.Batch, p.Overlap
	o.Warmup, o.Duration, o.TxSize, o.Rate = p.Warmup, p.Duration, txBytes, float64(p.Rate)
	o.Crash, o.Byzantine = p.faulty()
	o.Misbehave = string(byzantine)
	if p.Load == lone {
		o.InFlight = 1
	}
	if p.Load != paced {
		o.RequestTxs = p.requestTxs()
	}
	var off []string
	if p.Off != "" && p.Off != gso {
		off = append(off, p.Off)
	}
	if !p.Whole {
		off = append(off, wholeProposals)
	}
	// Both variables are always set, so that the caller's cannot reach a baseline.
	o.Env = []string{ablation.Variable + "=" + strings.Join(off, ","), fmt.Sprintf("QUIC_GO_DISABLE_GSO=%t", p.Off == gso)}
	return o
}

// link is the simulator's WAN. A relay limits one pair, so each peer gets an equal
// part of a replica's bandwidth.
func (s setting) link(from, to int) delaynet.Link {
	trips := s.profile().RoundTrips
	return delaynet.Link{Delay: trips[from%len(trips)][to%len(trips)] / 2, BytesPerSecond: int64(s.bytesPerSec()) / int64(s.N-1)}
}

package pipeline

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
)

func TestEveryFaultIsCountedFewAreLoggedAndFloodsAreThrottled(t *testing.T) {
	var text strings.Builder
	l := newFaultLog(4, slog.New(slog.NewTextHandler(&text, nil)))
	burst := func(fault protocol.Fault, count int, now time.Duration) (throttles int) {
		for range count {
			if l.record(fault, now) {
				throttles++
			}
		}
		return throttles
	}
	flood, rare := protocol.Fault{Replica: 3, Kind: protocol.BeyondWindow}, protocol.Fault{Replica: 1, Kind: protocol.BadProof}
	for i, now := range []time.Duration{time.Hour, time.Hour + floodPause, time.Hour + logGap} {
		if burst(flood, 1000, now) != 1 || burst(rare, floodFaults-1, now) != 0 {
			t.Errorf("burst %d: want one pause for the flooder and none for the other", i)
		}
	}
	if total := l.peers[3].kinds[flood.Kind].total; total != 3000 || len(l.peers[0].kinds) != 0 {
		t.Errorf("counted %d of 3000: %+v", total, l.peers)
	}
	if log := text.String(); strings.Count(log, "peer=3 fault=beyond-window") != 2 || strings.Count(log, "\n") != 4 {
		t.Errorf("want two lines for each:\n%s", log)
	}
}

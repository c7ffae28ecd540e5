package pipeline

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/protocol"
)

func TestEveryFaultIsCountedAndFewAreLogged(t *testing.T) {
	var text strings.Builder
	l := newFaultLog(4, slog.New(slog.NewTextHandler(&text, nil)))
	flood, rare := protocol.Fault{Replica: 3, Kind: protocol.BeyondWindow}, protocol.Fault{Replica: 1, Kind: protocol.BadProof}
	for _, now := range []time.Duration{time.Hour, time.Hour + time.Second, time.Hour + logGap} {
		for range 1000 {
			l.record(flood, now)
		}
		l.record(rare, now)
	}
	if total := l.peers[3].kinds[flood.Kind].total; total != 3000 || len(l.peers[0].kinds) != 0 {
		t.Errorf("counted %d of 3000: %+v", total, l.peers)
	}
	if log := text.String(); strings.Count(log, "peer=3 fault=beyond-window") != 2 || strings.Count(log, "\n") != 4 {
		t.Errorf("want two lines for each:\n%s", log)
	}
}

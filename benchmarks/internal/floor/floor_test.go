package floor

import (
	"math"
	"testing"
)

// The definition is a yardstick, and must not drift.
func TestDefinition(t *testing.T) {
	perTx := func(bytes int) float64 { return math.Round(float64(bytes) / epochTxs) }
	if sent, journal := perTx(sentShards*shardBytes), perTx(journalBytes); sent != 365 || journal != 94 {
		t.Errorf("a transaction has %v bytes sent and %v journalled, want 365 and 94", sent, journal)
	}
}

func TestEveryPartCostsSomething(t *testing.T) {
	costs, err := Measure(t.TempDir(), 2)
	if err != nil {
		t.Fatal(err)
	}
	for part, cost := range costs {
		if cost <= 0 {
			t.Errorf("%s costs %v ns", Parts[part], cost)
		}
	}
}

package sim

import (
	"testing"
	"time"
)

func TestOneEpochTakesFourStepsAndHoldsEveryLiveBatch(t *testing.T) {
	e := experiment("mib5", 6)
	e.Profile = Lockstep(10 * time.Millisecond)
	m, err := MeasureEpoch(e)
	if err != nil || m.LatencyP50 != 40*time.Millisecond || m.Txs != 6*5000 {
		t.Fatalf("got %+v, %v", m, err)
	}
	near(t, "throughput", m.TxPerSecond, 6*5000/0.04, 0.001)
	e.Crashed = 1
	if m, err = MeasureEpoch(e); err != nil || m.Txs != 5*5000 {
		t.Errorf("with a replica down: %v transactions, %v", m.Txs, err)
	}
}

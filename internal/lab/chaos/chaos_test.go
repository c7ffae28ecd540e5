package chaos

import (
	"strings"
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func TestEveryProcessFaultOnLoopback(t *testing.T) {
	report, err := Run(t.Context(), Options{
		Binary: clustertest.Binary(t), Dir: t.TempDir(), Seed: 1, Faults: 2 * len(processFaults), Protocol: "mib5", N: 6,
		Rate: 200, Hold: 400 * time.Millisecond, Patience: clustertest.Patience, Progress: t.Output(),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Log(report)
	if len(report.Faults) != len(processFaults) || report.Appends == 0 || report.Unknown+report.Retried == 0 {
		t.Error("the run missed a kind of fault, or no client felt one")
	}
}

func TestTheHostsNetworkIsLeftAlone(t *testing.T) {
	if err := ip("-V"); err == nil || !strings.Contains(err.Error(), "refusing") {
		t.Errorf("got %v, want a refusal", err)
	}
}

package harness

import (
	"strings"
	"testing"
)

func TestReportsAreRead(t *testing.T) {
	const (
		logged  = `level=WARN msg="a peer is faulty" replica=0 peer=5 fault=malformed count=1` + "\n"
		counted = `mib_peer_faults_total{kind="malformed",peer="5"} 3` + "\n"
		clean   = `mib_peer_faults_total{kind="malformed",peer="1"} 0` + "\n"
	)
	if count, err := checkReport("started\n"+logged+counted+clean, First(5)); count != 2 || err != nil {
		t.Errorf("accusations of the faulty replica: got %d, %v", count, err)
	}
	for _, report := range []string{logged, counted, "panic: oh\n", "WARNING: DATA RACE\n"} {
		if _, err := checkReport("started\n"+report, First(6)); err == nil {
			t.Errorf("%q passed", report)
		}
	}
}

func TestNothingIsMountedOutsideOwnNamespaces(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("MIB_CHAOS_ISOLATED", dir)
	if _, ok := Isolated(); ok {
		t.Fatal("the variable alone counts as isolation")
	}
	if err := MountMemory(dir, 1<<20); err == nil || strings.HasPrefix(err.Error(), "mounting") {
		t.Errorf("got %v, want a refusal", err)
	}
}

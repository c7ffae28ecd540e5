package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mibft/mib/client"
)

func TestOrderPrivacyRepeatsAndLookups(t *testing.T) {
	s := newShell(t)
	s.dev("--dir", "c", "--base-port", freeBase())
	var steps, want strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&steps, "step %d\n", i)
		fmt.Fprintf(&want, "%d\tstep %[1]d\n", i)
	}
	s.write("steps", steps.String())
	if first := s.ok("submit", "--ordered", "--file", "steps"); s.ok("submit", "--ordered", "--file", "steps") != first || s.ok("log") != want.String() {
		t.Error("the log is not the file, once")
	}
	s.fails("in the log already", "submit", "--ordered", "late", "step 1")
	if tail := s.ok("log", "--tail", "2"); tail != "2999\tstep 2999\n3000\tlate\n" {
		t.Errorf("the tail is %q", tail)
	}

	s.fails("no replica 6", "submit", "--private-to", "6", "secret")
	cmd := s.command("submit", "--json", "--private-to", "5", "secret", "step 7", "secret")
	receipts := string(must(cmd.Output()))
	var marked []bool
	for line := range strings.Lines(receipts) {
		marked = append(marked, strings.Contains(line, `"repeat":true`))
	}
	if fmt.Sprint(marked) != "[false true true]" || !strings.Contains(fmt.Sprint(cmd.Stderr), "repeats: 2 of 3, starting with transaction 2") {
		t.Errorf("marked %v, and said %s", marked, cmd.Stderr)
	}
	s.with(receipts).ok("receipt", "--check", "-")

	byIndex := s.ok("receipt", "7", "3001")
	if byID := s.ok("receipt", client.TxID([]byte("step 7")).String(), "3001"); byID != byIndex || s.ok("receipt", "--tx", "step 7", "--tx", "secret") != byIndex {
		t.Errorf("by index %q, by ID %q", byIndex, byID)
	}
	s.fails("older than the duplicate window", "receipt", "--tx", "absent")
	s.fails("not an index or an ID", "receipt", "abc")
}

func TestOnlyAControlRecordIsMarkedAsOne(t *testing.T) {
	record, lookalike := client.Entry{Index: 7, Tx: []byte("a"), Control: true}, client.Entry{Index: 7, Tx: []byte("a\tcontrol")}
	if logLine(record) != "7\ta\tcontrol" || logLine(lookalike) == logLine(record) {
		t.Errorf("got %q and %q", logLine(record), logLine(lookalike))
	}
}

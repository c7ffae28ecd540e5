package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
)

func TestAFlagDropsAValueOnlyIfItIsAPlainSetting(t *testing.T) {
	parse := func(line string) error {
		cmd, flags, err := newRootCommand().Find(strings.Fields(line))
		must(0, err)
		return cmd.ParseFlags(flags)
	}
	for _, line := range []string{
		"submit --cluster a --cluster b --timeout 1s --timeout 2s --json --json=false --log-level info --log-level warn",
		"init --dir a --dir b --protocol beat --protocol mib5 --n 4 --n 6 --profile small --profile default --admin-host a --admin-host b",
		"run --misbehave a --misbehave b --log-format text --log-format json",
		"sim --network a --network b --adversary a --adversary b --scheduler a --scheduler b --faults a --faults b --crypto a --crypto b",
		"bench --profile-dir a --profile-dir b",
		"verify --dir a --dir a",
	} {
		if err := parse(line); err != nil {
			t.Errorf("%s: %v", line, err)
		}
	}
	if err := parse("verify --dir a --dir b"); err == nil || !strings.Contains(err.Error(), `already has "a"`) {
		t.Errorf("verify dropped a folder: %v", err)
	}

	root, added := &cobra.Command{}, &cobra.Command{Use: "added"}
	added.Flags().String("card", "", "")
	root.AddCommand(added)
	if guardRepeats(root); added.ParseFlags([]string{"--card", "a", "--card", "b"}) == nil {
		t.Error("a new flag drops its first value")
	}
}

// withClosedOutput runs a command as `| head -0` would, and returns what it says.
func withClosedOutput(cmd *exec.Cmd) (notes string, err error) {
	reader, writer, err := os.Pipe()
	must(0, err)
	must(0, reader.Close())
	defer func() { _ = writer.Close() }()
	cmd.Stdout = writer
	err = cmd.Run()
	return fmt.Sprint(cmd.Stderr), err
}

func TestNothingNamedIsDropped(t *testing.T) {
	s := newShell(t)
	s.dev("--dir", "c", "--base-port", freeBase())
	s.write("a", "one")
	s.write("b", "two")
	s.write("bad", "caf\xe9")
	s.write("unsent", "never")
	s.fails("bad: line 1", "submit", "--file", "unsent", "--file", "bad")
	s.fails("open missing", "submit", "--file", "unsent", "--file", "missing")
	both := s.ok("submit", "--json", "--file", "a", "--file", "b")
	if log := s.ok("log"); strings.Count(log, "\n") != 2 || !strings.Contains(log, "one") || !strings.Contains(log, "two") {
		t.Fatalf("the log holds %q", log)
	}

	one, two, _ := strings.Cut(both, "\n")
	forged := strings.Replace(one, client.TxID([]byte("one")).String(), client.TxID([]byte("forged")).String(), 1)
	s.write("one", one)
	s.write("two", two)
	s.write("forged", forged)
	s.write("array", "["+one+","+two+"]")
	s.write("last", strings.Repeat(two, 1000)+forged)
	s.write("junk", one+"\n}")
	for flags, want := range map[string]string{
		"--check forged --check one":          "forged: receipt 1: verification failed",
		"--check one --check forged":          "forged: receipt 1: verification failed",
		"--check junk":                        "receipt 2: line 2: not JSON",
		"--check one forged":                  "its own --check",
		"--check one --tx other --tx one":     `no receipt is for --tx "other"`,
		"--check one --tx-file b --tx-file a": "no receipt is for --tx-file b",
		"--check array --tx one":              "another transaction",
	} {
		s.fails(want, strings.Fields("receipt "+flags)...)
	}
	if out := s.ok(strings.Fields("receipt --check one --check two --check array --tx one --tx-file b")...); strings.Count(out, "valid") != 4 {
		t.Errorf("checked only %q", out)
	}
	if notes, err := withClosedOutput(s.command("receipt", "--check", "last")); err == nil || !strings.Contains(notes, "receipt 1001") {
		t.Errorf("a closed output hid a forgery: %v, %s", err, notes)
	}

	const lines = 2*readAheadTxs + 10
	var big strings.Builder
	for i := range lines {
		fmt.Fprintln(&big, i)
	}
	s.write("big", big.String())
	if notes, err := withClosedOutput(s.command("submit", "--file", "big")); err != nil || !strings.Contains(notes, "output was closed") {
		t.Errorf("got %v, %s", err, notes)
	}
	var last client.Entry
	if must(0, json.Unmarshal([]byte(s.ok("log", "--tail", "1", "--json")), &last)); last.Index != lines+1 {
		t.Errorf("the log ends at %d", last.Index)
	}
	piped := s.with(big.String()).command("submit")
	if notes, err := withClosedOutput(piped); err == nil || !strings.Contains(notes, "the rest of the input was not submitted") {
		t.Errorf("got %v, %s", err, notes)
	}
}

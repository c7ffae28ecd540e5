package main

import (
	"errors"
	"testing"
)

func TestMutantsStillApply(t *testing.T) {
	for _, m := range mutants {
		if _, err := m.writeOverlay("../../..", t.TempDir()); err != nil {
			t.Errorf("%s: %v", m.name, err)
		}
	}
}

func TestOnlyABrokenRuleKills(t *testing.T) {
	failed := errors.New("exit status 1")
	verdict, err := judge([]byte("--- FAIL: TestX (0.1s)\n    x_test.go:9: agreement is violated at 3ms: why\nFAIL\n"), failed)
	if want := "TestX: agreement is violated at 3ms: why"; err != nil || verdict != want {
		t.Errorf("got %q, %v; want %q", verdict, err, want)
	}
	for output, testErr := range map[string]error{"ok": nil, "FAIL [build failed]": failed, "--- FAIL: TestX\n no schedule had any": failed} {
		if _, err := judge([]byte(output), testErr); err == nil {
			t.Errorf("%q passed for a kill", output)
		}
	}
}

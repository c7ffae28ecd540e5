// Command mutants shows that the simulator bites. It plants bugs one at a time,
// through the go command's overlay so that no source file changes, and expects
// a test to fail for each. Run it from the repository's root; arguments select
// the mutants whose names contain one of them.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(words []string) error {
	chosen := slices.DeleteFunc(slices.Clone(mutants), func(m mutant) bool {
		return len(words) > 0 && !slices.ContainsFunc(words, func(word string) bool { return strings.Contains(m.name, word) })
	})
	if len(chosen) == 0 {
		return fmt.Errorf("no mutant's name contains any of %q", words)
	}
	fmt.Fprintln(os.Stderr, "running the tests without a mutant")
	if err := passUnchanged(chosen); err != nil {
		return err
	}
	var failures []error
	for _, m := range chosen {
		if verdicts, err := m.try(); err != nil {
			fmt.Printf("NOT KILLED  %s\n", m.name)
			failures = append(failures, fmt.Errorf("%s: %w", m.name, err))
		} else {
			fmt.Printf("killed  %s\n        by %s\n", m.name, strings.Join(verdicts, "\n        by "))
		}
	}
	return errors.Join(failures...)
}

func passUnchanged(chosen []mutant) error {
	passed := map[test]bool{}
	for _, m := range chosen {
		for _, t := range m.tests {
			if passed[t] {
				continue
			}
			if output, err := t.run(); err != nil {
				return fmt.Errorf("%s fails without a mutant: %w\n%s", t.name, err, output)
			}
			passed[t] = true
		}
	}
	return nil
}

func (t test) run(flags ...string) ([]byte, error) {
	args := append([]string{"test", "-vet=off", "-failfast", "-run", "^" + t.name + "$"}, flags...)
	return exec.Command("go", append(args, t.folder)...).CombinedOutput()
}

var (
	failedTest = regexp.MustCompile(`(?m)^--- FAIL: (\S+)`)
	brokenRule = regexp.MustCompile(`[a-z][a-z -]* is violated at .*`)
)

// try returns the rule that the mutant breaks in each of its tests.
func (m mutant) try() (verdicts []string, err error) {
	scratch, err := os.MkdirTemp("", "mib-mutant")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	overlay, err := m.writeOverlay(".", scratch)
	if err != nil {
		return nil, err
	}
	for _, t := range m.tests {
		verdict, err := judge(t.run("-overlay", overlay))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.name, err)
		}
		verdicts = append(verdicts, verdict)
	}
	return verdicts, nil
}

// judge takes only a broken rule for a kill, and not a failure to build.
func judge(output []byte, testErr error) (string, error) {
	failed, rule := failedTest.FindSubmatch(output), brokenRule.Find(output)
	switch {
	case testErr == nil:
		return "", errors.New("it survived")
	case failed == nil || rule == nil:
		return "", fmt.Errorf("go test failed, but on no rule: %w\n%s", testErr, output)
	}
	return fmt.Sprintf("%s: %s", failed[1], rule), nil
}

// writeOverlay puts the edited files into scratch, and returns the overlay's path.
func (m mutant) writeOverlay(root, scratch string) (string, error) {
	replace := map[string]string{}
	for i, e := range m.edits {
		original, err := filepath.Abs(filepath.Join(root, e.file))
		if err != nil {
			return "", err
		}
		source, err := os.ReadFile(original)
		if err != nil {
			return "", fmt.Errorf("%w; run this from the repository's root", err)
		}
		if count := strings.Count(string(source), e.old); count != 1 {
			return "", fmt.Errorf("%s has %q %d times, not once: update internal/lab/mutants/mutants.go", e.file, e.old, count)
		}
		replace[original] = filepath.Join(scratch, fmt.Sprintf("%d.go", i))
		if err := os.WriteFile(replace[original], []byte(strings.Replace(string(source), e.old, e.new, 1)), 0o600); err != nil {
			return "", err
		}
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return "", err
	}
	path := filepath.Join(scratch, "overlay.json")
	return path, os.WriteFile(path, overlay, 0o600)
}

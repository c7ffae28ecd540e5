// Package ablation turns single optimisations off, so that a benchmark can
// show what each one contributes. The choice is read once, from the
// environment. It changes speed only, never a stored or transmitted format, with
// one exception: without BatchVerify every decryption share has its own proof, so
// all replicas of a cluster must turn it off or none.
package ablation

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// Variable is the environment variable that lists, separated by commas, the
// features to turn off.
const Variable = "MIB_DISABLE"

// Feature is an optimisation that can be turned off.
type Feature uint8

// The features, in the order of their names.
const (
	SIMD Feature = iota
	Pooling
	Overlap
	BatchVerify
	WholeProposals
	TimerSlack // of the replicas that a program starts on one machine
)

var names = [...]string{"simd", "pooling", "overlap", "batch-verify", "whole-proposals", "timer-slack"}

// String returns the feature's name in the list.
func (f Feature) String() string { return names[f] }

type featureSet [len(names)]bool

var disabled, errUnknown = parse(os.Getenv(Variable))

// Off reports whether the feature is turned off.
func Off(f Feature) bool { return disabled[f] }

// Err reports a name in the list that is no feature. A program should refuse to
// start on it, or a typing error would pass for a measurement.
func Err() error { return errUnknown }

func parse(list string) (off featureSet, err error) {
	for name := range strings.SplitSeq(list, ",") {
		name = strings.TrimSpace(name)
		if i := slices.Index(names[:], name); i >= 0 {
			off[i] = true
		} else if name != "" && err == nil {
			err = fmt.Errorf("%s names the unknown feature %q; choose from %s", Variable, name, strings.Join(names[:], ", "))
		}
	}
	return off, err
}

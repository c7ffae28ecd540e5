package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// plainSettings are the text flags of which the last holds, as it does of
// numbers and switches, so that a script can override its own defaults.
var plainSettings = []string{
	"admin-host", "adversary", "cluster", "crypto", "dir", "faults", "format", "log-format",
	"log-level", "misbehave", "network", "profile", "profile-dir", "protocol", "scheduler",
}

// guardRepeats makes every other text flag, of cmd and the commands below it,
// refuse a second value. Such a flag may name something to check or to submit,
// and pflag would drop the first in silence. A flag that takes several is a list.
func guardRepeats(cmd *cobra.Command) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		audited := cmd.Name() == "verify" && flag.Name == "dir"
		if flag.Value.Type() == "string" && (audited || !slices.Contains(plainSettings, flag.Name)) {
			flag.Value = singleValue{flag.Value, flag}
		}
	})
	for _, child := range cmd.Commands() {
		guardRepeats(child)
	}
}

type singleValue struct {
	pflag.Value
	flag *pflag.Flag
}

func (v singleValue) Set(value string) error {
	if v.flag.Changed && value != v.String() {
		return fmt.Errorf("it takes one value, and already has %q: run the command once for each", v.String())
	}
	return v.Value.Set(value)
}

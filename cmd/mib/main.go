// Command mib sets up, runs, uses and measures a MiB cluster.
//
// It holds flags and printing only. Results go to standard output, progress and
// logs to standard error, and a failure is one last line there and status 1.
package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/config/text"
)

func main() {
	if err := newRootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "mib:", oneLine(err))
		os.Exit(1)
	}
}

func oneLine(err error) string {
	return text.OneLine(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\n", "; "))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "mib",
		Short: "A replicated log that tolerates Byzantine replicas and assumes nothing about timing",
		Example: `  mib dev --dir demo
  mib submit --cluster demo/cluster.toml hello
  mib log --cluster demo/cluster.toml`,
		Version:       buildVersion().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
		Args:          refuseUnknownCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },

		SuggestionsMinimumDistance: 2,
	}
	root.SetFlagErrorFunc(usageError)
	root.AddCommand(
		newDevCommand(), newInitCommand(), newKeygenCommand(), newGenesisCommand(), newMemberCommand(), newRunCommand(), newRenewCommand(),
		newSubmitCommand(), newLogCommand(), newStatusCommand(), newReceiptCommand(),
		newHealthCommand(), newVerifyCommand(), newBackupCommand(), newRestoreCommand(),
		newBenchCommand(), newSimCommand(), newVersionCommand(), newCompletionCommand(),
	)
	guardRepeats(root)
	return root
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
}

// refuseUnknownCommand keeps the suggestion on one line, which cobra's does not.
func refuseUnknownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return usageError(cmd, fmt.Errorf("unknown command %q", args[0]))
}

func refuseArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usageError(cmd, fmt.Errorf("unexpected argument %q", args[0]))
	}
	return nil
}

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/operator"
)

func newMemberCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "member",
		Short: "See and change who the members are",
		Long: `One member proposes a change, and the operators of n-f members approve it. The
replicas then make new keys and switch by themselves, while the log runs on.`,
		Example: `  mib member propose --dir demo/replica-0 --replace 3=new/card.toml
  mib member approve --dir demo/replica-1 1234
  mib member list --cluster demo`,
		Args: refuseUnknownCommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },

		SuggestionsMinimumDistance: 2,
	}
	cmd.Flags().Bool("json", false, "taken by each of the commands")
	cmd.AddCommand(newProposeCommand(), newVoteCommand(true), newVoteCommand(false), newListCommand(), newRefreshCommand(), newCardCommand())
	return cmd
}

// deskFlags are those of the commands that sign as a member.
type deskFlags struct {
	dir     string
	timeout time.Duration
	yes     bool
	json    bool
}

func (f *deskFlags) add(cmd *cobra.Command) {
	addDirFlag(cmd, &f.dir, "the `FOLDER` of your own member, whose replica is running")
	cmd.Flags().DurationVar(&f.timeout, "timeout", 30*time.Second, "give up on the replica after this long; 0 for no limit")
	cmd.Flags().BoolVar(&f.yes, "yes", false, "do not ask first, even on a terminal")
	cmd.Flags().BoolVar(&f.json, "json", false, "print one JSON object")
}

// step runs work within the timeout, which thus leaves out the wait for an answer on a terminal.
func (f *deskFlags) step(cmd *cobra.Command, work func(context.Context) error) error {
	switch {
	case f.timeout < 0:
		return fmt.Errorf("--timeout %s is negative: use 0 for no limit", f.timeout)
	case f.timeout == 0:
		return work(cmd.Context())
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	return work(ctx)
}

// confirm shows a change before anything is signed, and asks if somebody is there.
func (f *deskFlags) confirm(cmd *cobra.Command, p printer, plan *operator.Plan, question string) error {
	asking := !f.yes && isTerminal(cmd.InOrStdin())
	description := fmt.Sprintf("The change makes generation %d: %s with n=%d, f=%d. It\n  %s\n",
		plan.Generation, plan.Protocol, plan.N, plan.F, strings.Join(plan.Effects, "\n  "))
	if !f.json {
		p.printf("%s", description)
	} else if asking {
		cmd.PrintErr(description)
	}
	if err := p.flush(); err != nil {
		return err
	}
	for _, warning := range plan.Warnings {
		cmd.PrintErrln("warning:", warning)
	}
	if !asking {
		return nil
	}
	cmd.PrintErrf("%s [y/N] ", question)
	answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
	if answer = strings.ToLower(strings.TrimSpace(answer)); answer != "y" && answer != "yes" {
		return errors.New("nothing was signed: answer y to go ahead")
	}
	return nil
}

// changeReport is what propose, approve and withdraw print as JSON.
type changeReport struct {
	Change  uint64 `json:"change,string"`
	Outcome string `json:"outcome"`
	*operator.Plan
}

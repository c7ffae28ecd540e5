package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/operator"
	"github.com/mibft/mib/protocol"
)

func newProposeCommand() *cobra.Command {
	var (
		f           deskFlags
		edit        operator.Edit
		replace     []string
		compression charter.Compression
	)
	cmd := &cobra.Command{
		Use:   "propose --dir D",
		Short: "Propose the next members, protocol or parameters",
		Long: `Signs a proposal as the member in D, which also counts as its approval and voids
its own earlier proposal. Replacing keeps the replica's number, adding appends, and
removing moves the later replicas down. With no flag, only the threshold keys change.`,
		Example: `  mib member propose --dir demo/replica-0 --replace 3=new/card.toml
  mib member propose --dir demo/replica-0 --add g.toml --add h.toml --protocol mib7`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			edit.Replace, err = parseReplacements(replace)
			if err := cmp.Or(requireDir(cmd, f.dir), err, refuseZero(cmd, "f", "overlap", "max-batch-txs", "max-batch-bytes")); err != nil {
				return err
			}
			if cmd.Flags().Changed("compression") {
				edit.Compression = &compression
			}
			return propose(cmd, &f, edit)
		},
	}
	flags := cmd.Flags()
	f.add(cmd)
	flags.StringArrayVar(&edit.Add, "add", nil, "add the member of this `CARD`; may be repeated")
	flags.IntSliceVar(&edit.Remove, "remove", nil, "remove replica `I`; may be repeated")
	flags.StringArrayVar(&replace, "replace", nil, "put a card's member in replica I's place, as `I=CARD`; may be repeated")
	flags.StringVar(&edit.Protocol, "protocol", "", "one of "+strings.Join(protocol.Names(), ", ")+" (default: as it is)")
	flags.IntVar(&edit.F, "f", 0, "Byzantine replicas to tolerate (default: the most possible, unless it is lower than that now)")
	flags.IntVar(&edit.Overlap, "overlap", 0, "epochs in progress at once (default: as it is)")
	flags.IntVar(&edit.MaxBatchTxs, "max-batch-txs", 0, "most transactions in any proposal (default: as it is, or as mib init would choose)")
	flags.IntVar(&edit.MaxBatchBytes, "max-batch-bytes", 0, "most bytes in any proposal (default: likewise)")
	addCompressionFlag(cmd, &compression)
	flags.Lookup("compression").DefValue = "as it is"
	offerValues(cmd, "protocol", protocol.Names()...)
	flags.SortFlags = false
	return cmd
}

func parseReplacements(values []string) (map[int]string, error) {
	cards := make(map[int]string)
	for _, value := range values {
		number, card, _ := strings.Cut(value, "=")
		replica, err := strconv.Atoi(number)
		switch {
		case err != nil || card == "":
			return nil, fmt.Errorf("--replace %q: write a replica's number and a card, such as 3=new/card.toml", value)
		case cards[replica] != "":
			return nil, fmt.Errorf("replica %d is replaced twice: name it once", replica)
		}
		cards[replica] = card
	}
	return cards, nil
}

func propose(cmd *cobra.Command, f *deskFlags, edit operator.Edit) error {
	var desk *operator.Desk
	p, report := newPrinter(cmd, f.json), changeReport{Outcome: "proposed"}
	err := f.step(cmd, func(ctx context.Context) (err error) {
		if desk, err = operator.Open(ctx, f.dir, nil); err == nil {
			report.Plan, err = desk.Draft(ctx, edit)
		}
		return err
	})
	if err == nil {
		err = f.confirm(cmd, p, report.Plan, "Propose and approve it?")
	}
	if err == nil {
		err = f.step(cmd, func(ctx context.Context) (err error) {
			report.Change, err = desk.Propose(ctx, report.Plan)
			return err
		})
	}
	if err != nil {
		return err
	}
	return p.only(report, func() {
		p.printf("\nProposed change %d. It needs %d more members, who each run:\n  mib member approve --dir FOLDER %[1]d\n", report.Change, desk.Needed()-1)
	})
}

func newVoteCommand(approve bool) *cobra.Command {
	var f deskFlags
	cmd := &cobra.Command{
		Use:   "approve --dir D CHANGE",
		Short: "Approve a proposed change",
		Long: `Prints what the change does, as your own replica has it, and signs it as the member
in D. Compare each new member's fingerprint with its operator first. Approving a
later change takes back your approval of an earlier one.`,
		Example: `  mib member approve --dir demo/replica-1 1234`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usageError(cmd, errors.New("name one change, by the number that mib member list shows"))
			}
			id, err := strconv.ParseUint(args[0], 10, 64)
			if err != nil {
				return fmt.Errorf("%q is no change: give the number that mib member list shows", args[0])
			}
			if err := requireDir(cmd, f.dir); err != nil {
				return err
			}
			return vote(cmd, &f, id, approve)
		},
	}
	if !approve {
		cmd.Use, cmd.Short, cmd.Example = "withdraw --dir D CHANGE", "Take back an approval, for good", `  mib member withdraw --dir demo/replica-1 1234`
		cmd.Long = `Prints what the change does, and withdraws the member in D from it and from every
earlier change. It fails if the change is already final.`
	}
	f.add(cmd)
	return cmd
}

func vote(cmd *cobra.Command, f *deskFlags, id uint64, approve bool) error {
	var desk *operator.Desk
	var approved bool
	p, report, question := newPrinter(cmd, f.json), changeReport{Change: id, Outcome: "approved"}, "Approve it?"
	if !approve {
		report.Outcome, question = "withdrawn", "Withdraw from it for good?"
	}
	err := f.step(cmd, func(ctx context.Context) (err error) {
		if desk, err = operator.Open(ctx, f.dir, &id); err == nil {
			report.Plan, approved, err = desk.Change(ctx, id)
		}
		return err
	})
	if err == nil {
		err = f.confirm(cmd, p, report.Plan, question)
	}
	if err == nil && (!approve || !approved) {
		err = f.step(cmd, func(ctx context.Context) error { return desk.Vote(ctx, id, approve) })
	}
	switch late := errors.Is(err, operator.ErrCarriedOut); {
	case late && approve:
		report.Outcome = "carried out"
	case late:
		return fmt.Errorf("%w, so it is too late to withdraw: propose a change that undoes it", err)
	case err != nil:
		return err
	}
	return p.only(report, func() { p.printf("Change %d: %s. To follow it, run mib member list.\n", id, report.Outcome) })
}

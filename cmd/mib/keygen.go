package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

func newKeygenCommand() *cobra.Command {
	var o setup.MemberOptions
	var next, asJSON bool
	cmd := &cobra.Command{
		Use:   "keygen --dir D --address HOST:P",
		Short: "Make one member's keys and folder, on its own host",
		Long: `Writes the folder D, with the member's secret and the public D/card.toml, from
which mib genesis makes a cluster that has no dealer. Nothing is ever overwritten.

Other replicas reach this one on UDP port P, and clients on TCP port P. The admin
port is P+300. A member beyond loopback gets its own TLS certificate and its own
token, D/client.token.

With --next, the folder of a replica gets a second identity, whose card replaces
D/card.toml. Once mib member propose --replace has seated it, the old key is erased.
The replica keeps its data, and may take another --address.`,
		Example: `  mib keygen --dir member --address a.example:7100
  mib keygen --dir member --next`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := requireDir(cmd, o.Dir); err != nil {
				return err
			}
			if next {
				return addIdentity(cmd, o, asJSON)
			}
			if o.Address == "" {
				return usageError(cmd, errors.New("--address is missing"))
			}
			card, err := setup.Keygen(o)
			if err != nil {
				return err
			}
			p, s := newPrinter(cmd, asJSON), summarizeMember(&card, o.Dir)
			return p.only(s, func() {
				p.printf("Wrote %s for member %s at %s.\n\n", s.Dir, s.Fingerprint, s.Address)
				p.printf("Send %s, and nothing else, to whoever runs mib genesis or mib member propose.\n", s.Card)
				p.printf("Copy the cluster.toml that comes back into the folder, and start:\n  mib run --dir %s\n", shellWord(s.Dir))
			})
		},
	}
	flags := cmd.Flags()
	addDirFlag(cmd, &o.Dir, "folder `D` to write the member into")
	flags.StringVar(&o.Address, "address", "", "where the others reach it, as `HOST:P`")
	flags.StringVar(&o.Listen, "listen", "", "where it listens, as `HOST[:PORT]` (default: every interface, unless the host is loopback)")
	flags.BoolVar(&next, "next", false, "add a new identity to an existing folder")
	addExposureFlags(cmd, &o.AdminHost, &o.NoTLS, &o.NoToken)
	flags.BoolVar(&asJSON, "json", false, "print the new member as one JSON object")
	flags.SortFlags = false
	return cmd
}

func addIdentity(cmd *cobra.Command, o setup.MemberOptions, asJSON bool) error {
	for _, name := range []string{"admin-host", "insecure-no-tls", "insecure-no-token"} {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s is for a new folder: with --next, edit %s", name, config.ReplicaFile)
		}
	}
	card, moved, err := setup.NextIdentity(o)
	if err != nil {
		return err
	}
	p, s := newPrinter(cmd, asJSON), summarizeMember(&card, o.Dir)
	if s.Restart = moved; moved {
		cmd.PrintErrf("note: %s now has the new address; restart the replica, so that the others can reach it there\n", config.ReplicaFile)
	}
	return p.only(s, func() {
		p.printf("The next identity in %s is member %s at %s.\n\nOne member proposes it in this replica's place:\n", s.Dir, s.Fingerprint, s.Address)
		p.printf("  mib member propose --dir FOLDER --replace I=%s\n", shellWord(s.Card))
	})
}

func summarizeMember(card *charter.Card, dir string) newMemberSummary {
	return newMemberSummary{cardSummary: summarizeCard(card), Dir: dir, Card: filepath.Join(dir, config.CardFile)}
}

type cardSummary struct {
	Fingerprint string `json:"fingerprint"`
	Address     string `json:"address"`
	URL         string `json:"url"`
	Admin       string `json:"admin"`
}

func summarizeCard(card *charter.Card) cardSummary {
	return cardSummary{card.Signing.Fingerprint(), card.Address, card.API, card.Admin}
}

type newMemberSummary struct {
	cardSummary
	Dir     string `json:"dir"`
	Card    string `json:"card"`
	Restart bool   `json:"restart,omitempty"`
}

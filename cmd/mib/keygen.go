package main

import (
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

func newKeygenCommand() *cobra.Command {
	var o setup.MemberOptions
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "keygen --dir D --address HOST:P",
		Short: "Make one member's keys and folder, on its own host",
		Long: `Writes the folder D, with the member's secret and the public D/card.toml, from
which mib genesis makes a cluster that has no dealer. Nothing is ever overwritten.

Other replicas reach this one on UDP port P, and clients on TCP port P. The admin
port is P+300. A member beyond loopback gets its own TLS certificate and its own
token, D/client.token.`,
		Example: `  mib keygen --dir member --address a.example:7100`,
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := requireDir(cmd, o.Dir); err != nil {
				return err
			}
			if o.Address == "" {
				return usageError(cmd, errors.New("--address is missing"))
			}
			card, err := setup.Keygen(o)
			if err != nil {
				return err
			}
			p, s := newPrinter(cmd, asJSON), newMemberSummary{summarizeCard(&card), o.Dir, filepath.Join(o.Dir, config.CardFile)}
			return p.only(s, func() {
				p.printf("Wrote %s for member %s at %s.\n\n", s.Dir, s.Fingerprint, s.Address)
				p.printf("Send %s, and nothing else, to whoever runs mib genesis.\n", s.Card)
				p.printf("Copy the cluster.toml that comes back into the folder, and start:\n  mib run --dir %s\n", shellWord(s.Dir))
			})
		},
	}
	flags := cmd.Flags()
	addDirFlag(cmd, &o.Dir, "folder `D` to write the member into")
	flags.StringVar(&o.Address, "address", "", "where the others reach it, as `HOST:P`")
	flags.StringVar(&o.Listen, "listen", "", "where it listens, as `HOST[:PORT]` (default: every interface, unless the host is loopback)")
	addExposureFlags(cmd, &o.AdminHost, &o.NoTLS, &o.NoToken)
	flags.BoolVar(&asJSON, "json", false, "print the new member as one JSON object")
	flags.SortFlags = false
	return cmd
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
	Dir  string `json:"dir"`
	Card string `json:"card"`
}

package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/buildinfo"
)

// version is set for a release with -ldflags "-X main.version=v1.2.3".
var version string

func init() { buildinfo.Stamp = version }

type versionReport struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func buildVersion() versionReport {
	report := versionReport{Version: buildinfo.Version(), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				report.Commit = setting.Value
			}
		}
	}
	return report
}

func newVersionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  mib version --json",
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			p, v := newPrinter(cmd, asJSON), buildVersion()
			return p.only(v, func() { p.printf("mib %s %s %s\n", v.Version, v.Go, v.Platform) })
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object, with the commit if it is known")
	return cmd
}

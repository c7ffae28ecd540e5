package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
)

const (
	healthTimeout   = 4 * time.Second
	maxHealthAnswer = 4 << 10
)

type healthReport struct {
	OK    bool   `json:"ok"`
	Error string `json:"error,omitempty"`
}

func newHealthCommand() *cobra.Command {
	var dir string
	var ready, asJSON bool
	cmd := &cobra.Command{
		Use:   "health --dir D/replica-I",
		Short: "Ask a replica on this machine whether it works",
		Long: `Calls /healthz on the replica's admin port, and exits with status 1 unless the
answer is good. It is the health check of the container image, which has no curl.`,
		Example: "  mib health --dir demo/replica-0 --ready",
		Args:    refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := requireDir(cmd, dir); err != nil {
				return err
			}
			path := "/healthz"
			if ready {
				path = "/readyz"
			}
			err := checkHealth(dir, path)
			report := healthReport{OK: err == nil}
			if err != nil {
				report.Error = oneLine(err)
			}
			p := newPrinter(cmd, asJSON)
			return cmp.Or(err, p.only(report, func() {
				if report.OK {
					p.printf("ok\n")
				}
			}))
		},
	}
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	cmd.Flags().BoolVar(&ready, "ready", false, "also require that it can commit now, as /readyz does")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func checkHealth(dir, path string) error {
	r, err := config.LoadReplicaPublic(dir)
	if err != nil {
		return err
	}
	host, port, err := net.SplitHostPort(r.AdminListen)
	if err != nil {
		return err
	}
	if config.IsWildcard(host) {
		host = "127.0.0.1" // Go listens on both families for any wildcard
	}
	probe := url.URL{Scheme: "http", Host: net.JoinHostPort(host, port), Path: path}
	direct := http.Client{Timeout: healthTimeout, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := direct.Get(probe.String())
	if err != nil {
		return fmt.Errorf("replica %d does not answer (%w): check that it is running", r.Index, err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	var refusal types.Error
	_ = json.NewDecoder(io.LimitReader(response.Body, maxHealthAnswer)).Decode(&refusal) // the status will do
	return fmt.Errorf("replica %d: %s", r.Index, cmp.Or(refusal.Error, response.Status))
}

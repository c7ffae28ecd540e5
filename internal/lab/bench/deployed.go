package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/load"
)

const probeTimeout = 10 * time.Second

// connect finds the replicas of a deployed cluster that answer.
func (s *subject) connect(ctx context.Context, o Options) (err error) {
	if s.config, err = config.LoadCluster(o.ClusterFile); err != nil {
		return err
	}
	s.config = s.config.Newest()
	tokens, err := s.config.LoadTokens(o.ClusterFile)
	if err != nil {
		return err
	}
	all := make([]replica, s.config.N)
	for i, member := range s.config.Members {
		all[i] = replica{index: i, api: load.NewEndpoint(member.API, tokens[i], s.config.MemberTLS(i)), admin: adminURL(member)}
	}
	down := make([]error, len(all))
	_ = eachReplica(all, func(i int, _ replica) error { // the failures are kept in down
		down[i] = s.probe(ctx, &all[i])
		return nil
	})
	for i, r := range all {
		if down[i] == nil {
			s.replicas = append(s.replicas, r)
		} else {
			r.api.Close()
		}
	}
	if need := s.config.N - s.config.F; len(s.replicas) < need {
		return fmt.Errorf("only %d of %d replicas are usable, and it takes %d to commit: %w", len(s.replicas), s.config.N, need, cmp.Or(down...))
	}
	for i, r := range all {
		switch {
		case down[i] != nil:
			o.say("leaving out replica %d: %v", i, down[i])
		case o.ProfileDir != "" && r.admin == "":
			return fmt.Errorf("the admin port of replica %d is out of reach: leave out --profile-dir, or profile on its host", i)
		}
	}
	return nil
}

// probe checks that a replica answers, and forgets an admin port that does not.
func (s *subject) probe(ctx context.Context, r *replica) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	status, err := load.Get[types.Status](ctx, r.api, "/v1/status")
	if refusal, ok := errors.AsType[*load.StatusError](err); ok && refusal.Status == http.StatusUnauthorized {
		return fmt.Errorf("%s wants the cluster's token: put client.token beside cluster.toml, or set MIB_TOKEN", r.api.URL)
	}
	if err != nil {
		return err
	}
	if status.Cluster != s.config.ID || status.Replica != r.index {
		return fmt.Errorf("%s is not replica %d of this cluster: check that cluster.toml is the one it runs with", r.api.URL, r.index)
	}
	if r.admin != "" {
		if _, err := scrape(ctx, r.admin); err != nil {
			r.admin = ""
		}
	}
	return nil
}

// adminURL is "" unless the admin port is on the host of the client API: a
// remote replica's loopback address would name some other service here.
func adminURL(member config.Member) string {
	host, _, err := net.SplitHostPort(member.Admin)
	if err != nil {
		return ""
	}
	if api, err := url.Parse(member.API); err != nil || api.Hostname() != host {
		return ""
	}
	return "http://" + member.Admin
}

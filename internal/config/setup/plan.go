// Package setup makes a new cluster's keys, configuration and empty ledgers.
//
// Everything is checked before anything is written, nothing that exists is
// overwritten, and a failure leaves nothing behind. Each replica gets an empty
// ledger, so a missing data folder always means a lost disk.
package setup

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/apicert"
	"github.com/mibft/mib/protocol"
)

// Defaults of Options.
const (
	DefaultProtocol = "mib5"
	DefaultN        = 6 // or the fewest that the protocol needs
	DefaultBasePort = 7100
)

// Options describe a new cluster. Only Dir is needed; a zero stands for the default.
type Options struct {
	Dir      string
	Protocol string
	N, F     int
	BasePort int

	// Hosts are advertised: one for all replicas or one each, as host or host:port.
	Hosts []string
	// Listen has the same form. By default a loopback host listens on itself,
	// and any other on every interface.
	Listen []string
	// AdminHost is where the admin ports listen; 127.0.0.1 by default.
	AdminHost string
	// NoTLS and NoToken leave a client API beyond loopback unprotected.
	NoTLS, NoToken bool

	// Profile is "default" or "small", and gives the defaults of what follows.
	Profile                                              string
	Overlap, DuplicateWindow, MaxBatchTxs, MaxBatchBytes int
	MemoryMB, RetainMB, BatchTxs                         int

	Compression charter.Compression

	// Progress, if set, is called after each replica's folder. An error from
	// it abandons the cluster.
	Progress func(done, total int) error
}

// Profiles lists the values of Options.Profile.
var Profiles = []string{"default", "small"}

func (o *Options) applyProfile() error {
	switch o.Profile {
	case "", "default":
	case "small": // one core gains little from overlap, and 1 GB must hold the system too
		o.Overlap = cmp.Or(o.Overlap, 2)
		o.DuplicateWindow = cmp.Or(o.DuplicateWindow, 1<<20)
		o.MaxBatchBytes = cmp.Or(o.MaxBatchBytes, config.MinBatchBytes)
	default:
		return fmt.Errorf("unknown profile %q: choose default or small", o.Profile)
	}
	return nil
}

// A plan is a checked cluster that is not yet on disk.
type plan struct {
	cluster      *config.Cluster
	settings     []config.Settings
	secrets      []*keys.Secret
	certificates []certificate // nil without TLS
	token        string        // "" without one
}

func newPlan(o Options) (*plan, error) {
	if o.Dir == "" {
		return nil, errors.New("no folder for the cluster: give --dir")
	}
	if err := o.applyProfile(); err != nil {
		return nil, err
	}
	cluster, err := newCluster(o)
	if err != nil {
		return nil, err
	}
	places, err := place(o, cluster.N)
	if err != nil {
		return nil, err
	}
	p := &plan{cluster: cluster}
	exposed := slices.ContainsFunc(places, placement.exposed)
	if err := p.configure(o, places, exposed); err != nil {
		return nil, err
	}
	if cluster.Keys, p.secrets, err = keys.Deal(cluster.N, cluster.F, rand.Reader); err != nil {
		return nil, err
	}
	cluster.ID = cluster.ComputeID()
	if exposed && !o.NoToken {
		p.token = rand.Text()
	}
	if exposed && !o.NoTLS {
		cluster.APIServerName = apicert.ServerName
		cluster.APICA, p.certificates, err = issueCertificates(cluster.ID, places, p.secrets)
	}
	return p, err
}

func newCluster(o Options) (*config.Cluster, error) {
	spec, err := protocol.Lookup(cmp.Or(o.Protocol, DefaultProtocol))
	if err != nil {
		return nil, err
	}
	c := &config.Cluster{
		Protocol: spec, N: cmp.Or(o.N, max(DefaultN, spec.Resilience+1)),
		Overlap: o.Overlap, DuplicateWindow: o.DuplicateWindow,
		MaxBatchTxs: o.MaxBatchTxs, MaxBatchBytes: o.MaxBatchBytes, Compression: o.Compression,
	}
	if c.F, err = spec.Faults(c.N, o.F); err != nil {
		return nil, err
	}
	c.FillDefaults()
	return c, c.CheckParameters()
}

// configure fills in and checks the members and each replica's settings.
func (p *plan) configure(o Options, places []placement, exposed bool) error {
	shared := config.DefaultSettings()
	shared.MemoryMB = cmp.Or(o.MemoryMB, shared.MemoryMB)
	shared.RetainMB, shared.BatchTxs = o.RetainMB, o.BatchTxs
	shared.InsecureNoTLS, shared.InsecureNoToken = o.NoTLS, o.NoToken
	if least := config.LeastMemoryMB(p.cluster.DuplicateWindow); shared.MemoryMB < least {
		return fmt.Errorf("memory_mb = %d is too small for a duplicate window of %d transactions: give --memory-mb %d or more, or a smaller --duplicate-window",
			shared.MemoryMB, p.cluster.DuplicateWindow, least)
	}
	scheme := "http"
	if exposed && !o.NoTLS {
		scheme, shared.TLSCertFile, shared.TLSKeyFile = "https", config.CertFile, config.CertKeyFile
	}
	if exposed && !o.NoToken {
		shared.TokenFile = config.TokenFile
	}
	for i, at := range places {
		s := shared
		s.Index, s.Listen, s.APIListen, s.AdminListen = i, at.listen.String(), at.listen.String(), at.admin.String()
		if err := s.Check(p.cluster); err != nil {
			return err
		}
		p.settings = append(p.settings, s)
		p.cluster.Members = append(p.cluster.Members, at.member(scheme))
	}
	return p.cluster.CheckMembers()
}

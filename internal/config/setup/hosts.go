package setup

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/mibft/mib/internal/config"
)

const (
	loopback    = "127.0.0.1"
	adminOffset = 300 // above the most replicas, so the two ranges never meet
	maxPort     = 65535
)

type endpoint struct {
	host string
	port int // 0 if none was given
}

func (e endpoint) String() string { return net.JoinHostPort(e.host, strconv.Itoa(e.port)) }

// A placement is where one replica is reached and where it listens.
type placement struct{ advertised, listen, admin endpoint }

func (p placement) exposed() bool {
	return !config.IsLoopback(p.advertised.host) || !config.IsLoopback(p.listen.host)
}

func (p placement) member(scheme string) config.Member {
	admin := p.admin
	if config.IsWildcard(admin.host) {
		admin.host = p.advertised.host
	}
	api := url.URL{Scheme: scheme, Host: p.advertised.String()}
	return config.Member{Address: p.advertised.String(), API: api.String(), Admin: admin.String()}
}

func place(o Options, n int) ([]placement, error) {
	base := cmp.Or(o.BasePort, DefaultBasePort)
	if most := maxPort - adminOffset - (n - 1); base < 1 || base > most {
		return nil, fmt.Errorf("--base-port %d is out of range: with n=%d use 1 to %d", base, n, most)
	}
	hosts, err := spread("--hosts", o.Hosts, n)
	if err != nil {
		return nil, err
	}
	listens, err := spread("--listen", o.Listen, n)
	if err != nil {
		return nil, err
	}
	admin, err := parseEndpoint(cmp.Or(o.AdminHost, loopback))
	if err != nil || admin.port != 0 {
		return nil, fmt.Errorf("--admin-host %q: give a name or an IP address, without a port", o.AdminHost)
	}
	places := make([]placement, n)
	for i := range places {
		at := &places[i]
		at.advertised = endpoint{cmp.Or(hosts[i].host, loopback), cmp.Or(hosts[i].port, base+i)}
		at.listen = endpoint{listens[i].host, cmp.Or(listens[i].port, at.advertised.port)}
		if at.listen.host == "" && config.IsLoopback(at.advertised.host) {
			at.listen.host = at.advertised.host
		}
		at.admin = endpoint{admin.host, at.listen.port + adminOffset}
	}
	return places, checkPlaces(places)
}

func checkPlaces(places []placement) error {
	owners := make(map[endpoint]int, len(places))
	for i, at := range places {
		if config.IsWildcard(at.advertised.host) {
			return fmt.Errorf("--hosts %q: name a host that the others can reach, and give the wildcard to --listen", at.advertised.host)
		}
		if at.admin.port > maxPort {
			return fmt.Errorf("replica %d's admin port would be %d+%d: listen on a port up to %d", i, at.listen.port, adminOffset, maxPort-adminOffset)
		}
		owners[at.advertised] = i
	}
	for i, at := range places {
		if other, taken := owners[endpoint{at.advertised.host, at.advertised.port + adminOffset}]; taken {
			return fmt.Errorf("replica %d's port is %d above replica %d's on the same host, which is its admin port: choose another", other, adminOffset, i)
		}
	}
	return nil
}

// spread turns no, one or n entries into n endpoints. The port of a single
// entry is the first of a range.
func spread(flag string, entries []string, n int) ([]endpoint, error) {
	endpoints := make([]endpoint, n)
	if len(entries) == 0 {
		return endpoints, nil
	}
	if len(entries) != 1 && len(entries) != n {
		return nil, fmt.Errorf("%s has %d entries for n=%d replicas: give one for each replica, a single one for all, or another --n", flag, len(entries), n)
	}
	for i := range endpoints {
		entry := entries[i%len(entries)]
		e, err := parseEndpoint(entry)
		if err != nil {
			return nil, fmt.Errorf("%s %q: %w", flag, entry, err)
		}
		if len(entries) == 1 && e.port != 0 {
			e.port += i
		}
		endpoints[i] = e
	}
	return endpoints, nil
}

// parseEndpoint reads host, host:port, an IPv6 address, [IPv6] or [IPv6]:port.
func parseEndpoint(entry string) (endpoint, error) {
	entry = strings.TrimSpace(entry)
	var e endpoint
	if host, port, err := net.SplitHostPort(entry); err == nil && !strings.Contains(entry, "/") {
		if e.port, err = config.ParsePort(port); err != nil {
			return e, err
		}
		entry = host
	} else if strings.HasPrefix(entry, "[") && strings.HasSuffix(entry, "]") {
		entry = entry[1 : len(entry)-1]
	}
	e.host = entry
	return e, config.CheckHost(entry)
}

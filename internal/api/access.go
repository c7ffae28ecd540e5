package api

import (
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/mibft/mib/internal/config"
)

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// safetyHeaders go on every answer. The values are shared, so nothing may modify them.
var safetyHeaders = http.Header{
	"Cache-Control":                {"no-store"},
	"Content-Security-Policy":      {contentPolicy},
	"Cross-Origin-Resource-Policy": {"same-origin"},
	"X-Content-Type-Options":       {"nosniff"},
}

var (
	errOtherSite = refuse(http.StatusForbidden, "a page of another site may not use this replica; open the replica's own address, or call it from a server")
	errOtherHost = refuse(http.StatusForbidden, "the Host header is not a name of this replica; use its IP address, localhost, or its name in cluster.toml")
)

// guard keeps out the pages of other sites, which a browser would otherwise let
// reach a replica on loopback. Other clients send none of the headers it judges but Host.
func (s *service) guard(next http.Handler, checkHost bool) http.Handler {
	names := s.ownNames()
	otherSite := s.serve(func(http.ResponseWriter, *http.Request) error { return errOtherSite })
	otherHost := s.serve(func(http.ResponseWriter, *http.Request) error { return errOtherHost })
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range safetyHeaders {
			w.Header()[name] = value
		}
		switch {
		case checkHost && !knownHost(r.Host, names):
			otherHost.ServeHTTP(w, r)
		case fromOtherSite(r):
			otherSite.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func fromOtherSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host) {
			return true
		}
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "", "same-origin", "none":
		return false
	}
	// Even "same-site" is foreign: every port of a host is one site. But a link
	// to the status page tells the linking page nothing.
	followsLink := r.Method == http.MethodGet && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
	return !followsLink
}

// knownHost defeats DNS rebinding, where a foreign name resolves to this
// replica and so makes a foreign page look same-origin. An address cannot be rebound.
func knownHost(hostPort string, names []string) bool {
	name := hostName(hostPort)
	if _, err := netip.ParseAddr(name); err == nil {
		return true
	}
	return name == "" || slices.Contains(names, name)
}

func hostName(hostPort string) string {
	u := url.URL{Host: hostPort}
	return strings.ToLower(strings.TrimSuffix(u.Hostname(), "."))
}

func (s *service) ownNames() []string {
	var self config.Member
	if s.Replica.Index >= 0 {
		self = s.Replica.Cluster.Members[s.Replica.Index]
	}
	names := []string{"localhost", s.Replica.APIListen, s.Replica.AdminListen, self.Address, self.Admin}
	if advertised, err := url.Parse(self.API); err == nil {
		names = append(names, advertised.Host)
	}
	if machine, err := os.Hostname(); err == nil {
		names = append(names, machine)
	}
	for i := range names {
		names[i] = hostName(names[i])
	}
	return names
}

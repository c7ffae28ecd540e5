package config

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

const maxHostLength = 253

// Underscores are not DNS, but container engines resolve them. A last label of
// digits alone is a mistyped IPv4 address.
var (
	hostName    = regexp.MustCompile(`^(\w([\w-]{0,61}\w)?\.)*\w([\w-]{0,61}\w)?\.?$`)
	numericTail = regexp.MustCompile(`(^|\.)\d+\.?$`)
	zoneName    = regexp.MustCompile(`^[\w.-]{0,64}$`)
)

// CheckHost accepts a host name or an IP address, without brackets or port.
func CheckHost(host string) error {
	if ip, err := netip.ParseAddr(host); err == nil && zoneName.MatchString(ip.Zone()) {
		return nil
	}
	if len(host) > maxHostLength || !hostName.MatchString(host) || numericTail.MatchString(host) {
		return errors.New("the host must be a name (ASCII letters, digits, - and .), an IPv4 or an IPv6 address")
	}
	return nil
}

// IsLoopback reports whether a host is known to be reachable from this machine only.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.Unmap().IsLoopback()
}

// IsWildcard reports whether a host stands for every interface.
func IsWildcard(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "" || err == nil && ip.Unmap().IsUnspecified()
}

// ParsePort reads a port number.
func ParsePort(port string) (int, error) {
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return 0, errors.New("the port must be a number from 1 to 65535")
	}
	return int(number), nil
}

func checkListen(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return errors.New("write it as host:port, with an IPv6 host in brackets")
	}
	if _, err := ParsePort(port); err != nil || host == "" {
		return err
	}
	return CheckHost(host)
}

func checkAdvertised(address string) error {
	if err := checkListen(address); err != nil {
		return err
	}
	if host, _, _ := net.SplitHostPort(address); IsWildcard(host) {
		return errors.New("name a host that the others can reach; a wildcard is only for listening")
	}
	return nil
}

func checkURL(address string) error {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || strings.ContainsAny(address, "?# ") {
		return errors.New("write it as http://host:port or https://host:port")
	}
	if u.Port() == "" {
		return CheckHost(u.Hostname())
	}
	return checkAdvertised(u.Host)
}

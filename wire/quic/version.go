package quic

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/wire"
)

const (
	protocolPrefix = "mib/"

	otherCluster = "it belongs to another cluster or has other cluster parameters; give every replica the same cluster.toml"
	otherShares  = "only one of the two has batch-verify in " + ablation.Variable + "; set it on every replica or on none"

	// Without batch-verify, decryption shares have another form, and each side
	// would take the other for faulty.
	unbatchedSuffix = "/unbatched"
)

func protocolName(version int, cluster [32]byte) string {
	return fmt.Sprintf("%s%d/%x", protocolPrefix, version, cluster)
}

// protocolNames lists the ALPN names of a replica, newest first. TLS picks the
// listener's first that the dialer offers, and authenticates both lists.
func protocolNames(c Config) (names []string) {
	var suffix string
	if c.unbatched {
		suffix = unbatchedSuffix
	}
	for version := c.newestVersion; version >= wire.OldestVersion; version-- {
		names = append(names, protocolName(version, c.Cluster)+suffix)
	}
	return names
}

// versionOf returns the wire version in an ALPN name, or 0 if it is not MiB's.
func versionOf(name string) int {
	rest, ours := strings.CutPrefix(name, protocolPrefix)
	digits, _, _ := strings.Cut(rest, "/")
	version, err := strconv.ParseUint(digits, 10, 16)
	if !ours || err != nil {
		return 0
	}
	return int(version)
}

// explainProtocols says what is wrong with a list of ALPN names that lacks
// ours. It never quotes them: they are a stranger's text.
func explainProtocols(offered []string, cluster [32]byte) error {
	why := errors.New("it is not a MiB replica")
	for _, name := range offered {
		switch version := versionOf(name); {
		case version > wire.NewestVersion:
			why = fmt.Errorf("it speaks wire version %d and this replica at most %d; upgrade this replica", version, wire.NewestVersion)
		case strings.TrimSuffix(name, unbatchedSuffix) == protocolName(version, cluster) && version >= wire.OldestVersion:
			return errors.New(otherShares)
		case version >= wire.OldestVersion:
			return errors.New(otherCluster)
		}
	}
	return why
}

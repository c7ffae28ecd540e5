package quic

import (
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/mibft/mib/internal/ablation"
	"github.com/mibft/mib/wire"
)

// An ALPN name is mib/VERSION/CLUSTER, and then some of these parts.
const (
	protocolPrefix = "mib/"

	generationPart = "/generation/"
	// Without batch-verify, decryption shares have another form, and each side
	// would take the other for faulty.
	unbatchedPart = "/unbatched"
	inquiryPart   = "/inquiry/"
	stripePart    = "/stripe/"

	sessionIDSize = 16

	firstVersionWithGenerations = 2
)

var (
	errOtherCluster    = errors.New("it belongs to another cluster or has other cluster parameters; give every replica the same cluster.toml")
	errOtherShares     = errors.New("only one of the two has batch-verify in " + ablation.Variable + "; set it on every replica or on none")
	errOtherGeneration = errors.New("it is in another generation of members; the one that is behind will follow, unless it needs an upgrade")
	errNoInquiries     = errors.New("it made an inquiry that this replica does not answer")
)

func protocolName(version int, cluster [32]byte) string {
	return fmt.Sprintf("%s%d/%x", protocolPrefix, version, cluster)
}

// generationName is what names the generation in an ALPN name: nothing for the first.
func generationName(c Config) string {
	if c.Generation == [32]byte{} || c.Generation == c.Cluster {
		return ""
	}
	return fmt.Sprintf("%s%x", generationPart, c.Generation)
}

// protocolNames lists the ALPN names of a replica's links, newest first. TLS picks
// the listener's first that the dialer offers, and authenticates both lists.
func protocolNames(c Config) (names []string) {
	oldest, rest := wire.OldestVersion, generationName(c)
	if rest != "" {
		oldest = firstVersionWithGenerations
	}
	if c.unbatched {
		rest += unbatchedPart
	}
	for version := c.newestVersion; version >= oldest; version-- {
		names = append(names, protocolName(version, c.Cluster)+rest)
	}
	return names
}

func inquiryName(cluster [32]byte, question []byte) string {
	return fmt.Sprintf("%s%s%x", protocolName(firstVersionWithGenerations, cluster), inquiryPart, question)
}

// questionIn returns the question in an ALPN name, if that is an inquiry of this cluster.
func questionIn(name string, cluster [32]byte) (question []byte, ok bool) {
	digits, ok := strings.CutPrefix(name, inquiryName(cluster, nil))
	if !ok || len(digits) > 2*maxQuestion {
		return nil, false
	}
	question, err := hex.DecodeString(digits)
	return question, err == nil
}

// stripeName is the ALPN name of the stripes of the session with this handshake.
// Both ends derive it, and it ties a late stripe to the session that asked for it.
func stripeName(cluster [32]byte, session tls.ConnectionState) string {
	id, _ := session.ExportKeyingMaterial("mib stripe 1", nil, sessionIDSize) // TLS 1.3 always can
	return fmt.Sprintf("%s%x", stripePrefix(cluster), id)
}

func stripePrefix(cluster [32]byte) string {
	return protocolName(firstVersionWithStripes, cluster) + stripePart
}

func isStripeName(name string, cluster [32]byte) bool {
	id, ok := strings.CutPrefix(name, stripePrefix(cluster))
	return ok && len(id) == 2*sessionIDSize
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
func explainProtocols(offered []string, c Config) error {
	why := errors.New("it is not a MiB replica")
	for _, name := range offered {
		version := versionOf(name)
		rest, ourCluster := strings.CutPrefix(name, protocolName(version, c.Cluster))
		switch {
		case version < wire.OldestVersion:
		case version > wire.NewestVersion:
			why = fmt.Errorf("it speaks wire version %d and this replica at most %d; upgrade this replica", version, wire.NewestVersion)
		case !ourCluster:
			return errOtherCluster
		case strings.HasPrefix(rest, inquiryPart):
			return errNoInquiries
		case strings.TrimSuffix(rest, unbatchedPart) != generationName(c):
			return errOtherGeneration
		default:
			return errOtherShares
		}
	}
	return why
}

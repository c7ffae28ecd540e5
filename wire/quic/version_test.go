package quic

import (
	"testing"

	"github.com/mibft/mib/wire"
)

// The later to start dials first, so the old replica both dials and listens.
func TestLinksSpeakTheNewestCommonVersion(t *testing.T) {
	const old = 1
	configs := cluster(t, 3)
	configs[old].newestVersion = wire.OldestVersion
	for self, n := range linked(t, configs) {
		for _, e := range n.seen[Connected] {
			want := wire.NewestVersion
			if self == old || e.Peer == old {
				want = wire.OldestVersion
			}
			if e.Version != want {
				t.Errorf("replica %d speaks version %d to replica %d, want %d", self, e.Version, e.Peer, want)
			}
		}
	}
}

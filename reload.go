package mib

import (
	"bytes"
	"os"
	"path/filepath"

	"github.com/mibft/mib/internal/config"
)

// Reload reads the client API's certificate and tokens again, as SIGHUP makes
// "mib run" do. On an error the old ones stay in force, and the replica runs on.
func (r *Replica) Reload() error {
	select {
	case <-r.done:
		return ErrStopped
	default:
	}
	if _, err := config.LoadReplicaPublic(r.dir); err != nil {
		r.log.Warn("the replica would not start again from its folder as it is now", "cause", err)
	} else if !bytes.Equal(settingsText(r.dir), r.startedWith) {
		r.log.Warn(config.ReplicaFile + " has changed, which takes a restart")
	}
	return r.server.Reload()
}

// settingsText is nil if the file cannot be read, which loading it reports.
func settingsText(dir string) []byte {
	text, _ := os.ReadFile(filepath.Join(dir, config.ReplicaFile))
	return text
}

package mib_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

func TestCompressionIsAnOptInThatTheClusterIDBinds(t *testing.T) {
	port, err := setup.FreeBasePort(4)
	check(t, err)
	dir := t.TempDir()
	_, err = setup.Init(setup.Options{Dir: dir, Protocol: "beat", N: 4, BasePort: port, Profile: "small", Compression: charter.Zstd})
	check(t, err)
	file, err := os.ReadFile(filepath.Join(dir, config.ClusterFile))
	check(t, err)
	for edited, want := range map[string]string{"": "id does not match", `compression = "lz4"`: `unknown compression "lz4"`} {
		_, err := config.ParseCluster("edited", []byte(strings.Replace(string(file), `compression = "zstd"`, edited, 1)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %q: %v", edited, err)
		}
	}

	app, tx := &journal{}, strings.Repeat("says the same again, ", 1000)
	proposer := start(t, setup.ReplicaDir(dir, 0), mib.Options{})
	reader := start(t, setup.ReplicaDir(dir, 1), mib.Options{Application: app})
	start(t, setup.ReplicaDir(dir, 2), mib.Options{})
	submitAll(t, proposer, tx, "too short to shrink")
	check(t, reader.WaitApplied(patient(t), 1))
	if app.txs[0] != tx {
		t.Errorf("the log has %d bytes in its place", len(app.txs[0]))
	}
	awaitText(t, proposer.AdminURL()+"/metrics", "\nmib_compression_saved_bytes_total 20")
}

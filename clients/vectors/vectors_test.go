package vectors

import (
	"encoding/hex"
	"encoding/json"
	"flag"
	"os"
	"testing"

	"github.com/mibft/mib/client"
)

var update = flag.Bool("update", false, "write the vectors anew")

const (
	clusterFile = "cluster.toml"
	vectorFile  = "receipts.json"
)

type suite struct {
	Version int      `json:"version"`
	Cases   []vector `json:"cases"`
}

type vector struct {
	Name    string `json:"name"`
	Valid   bool   `json:"valid"`
	Tx      string `json:"tx,omitempty"` // in hex; without it, any transaction will do
	Receipt string `json:"receipt"`      // as text, since some are ambiguous or no JSON
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The published files are checked as they stand, so that they need not change
// when the way in which keys are dealt does.
func TestTheSDKAgreesWithTheVectors(t *testing.T) {
	cluster, fresh := generate()
	if *update {
		must(0, os.WriteFile(clusterFile, cluster, 0o644))
		must(0, os.WriteFile(vectorFile, append(must(json.MarshalIndent(fresh, "", " ")), '\n'), 0o644))
	}
	var published suite
	must(0, json.Unmarshal(must(os.ReadFile(vectorFile)), &published))
	if len(published.Cases) != len(fresh.Cases) {
		t.Errorf("%d cases are published, of %d: run this test with -update", len(published.Cases), len(fresh.Cases))
	}
	check(t, must(client.LoadCluster(clusterFile)), published)
	check(t, must(client.ParseCluster(cluster)), fresh)
}

func check(t *testing.T, cluster *client.Cluster, s suite) {
	for _, v := range s.Cases {
		receipt, err := client.ParseReceipt([]byte(v.Receipt))
		if err == nil && v.Tx != "" {
			err = receipt.VerifyTx(cluster, must(hex.DecodeString(v.Tx)))
		} else if err == nil {
			err = receipt.Verify(cluster)
		}
		if (err == nil) != v.Valid {
			t.Errorf("%s: valid is %t, but the SDK says: %v", v.Name, v.Valid, err)
		}
	}
}

package config

import (
	"cmp"
	"crypto/x509"
	"encoding/hex"
	"strings"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/protocol"
)

// sharedKeys are in a cluster.toml of every version.
type sharedKeys struct {
	Version         int    `toml:"version"`
	ID              string `toml:"id"`
	Protocol        string `toml:"protocol"`
	N               int    `toml:"n"`
	F               int    `toml:"f"`
	Overlap         int    `toml:"overlap"`
	DuplicateWindow int    `toml:"duplicate_window"`
	MaxBatchTxs     int    `toml:"max_batch_txs"`
	MaxBatchBytes   int    `toml:"max_batch_bytes"`
	Compression     string `toml:"compression"`
}

type clusterFile struct {
	sharedKeys
	laterKeys
	EncryptionKey string       `toml:"encryption_key"`
	APIServerName string       `toml:"api_server_name"`
	APICA         string       `toml:"api_ca"`
	Replicas      []memberFile `toml:"replica"`
}

type memberFile struct {
	Address       string `toml:"address"`
	API           string `toml:"api"`
	Admin         string `toml:"admin"`
	SigningKey    string `toml:"signing_key"`
	DecryptionKey string `toml:"decryption_key"`
	CoinKey       string `toml:"coin_key"`
}

// LoadCluster reads and checks a cluster.toml.
func LoadCluster(path string) (*Cluster, error) {
	return loadCluster(path, "give the path of the cluster.toml that mib init or mib genesis wrote")
}

func loadCluster(path, remedy string) (*Cluster, error) {
	data, err := readFile(path, remedy)
	if err != nil {
		return nil, err
	}
	return ParseCluster(path, data)
}

// ParseCluster checks the contents of a cluster.toml. The name is for errors.
func ParseCluster(name string, data []byte) (*Cluster, error) {
	doc, err := open(name, data, refreshedVersion)
	if err != nil {
		return nil, err
	}
	var file interface {
		cluster() (*Cluster, error)
		extend(origin *Cluster, version int) (*Cluster, error)
	} = new(clusterFile)
	if doc.version == foundedVersion || doc.version == refreshedVersion && doc.lineOf("nonce") != 0 {
		file = new(foundedFile)
	}
	if err := doc.fill(file); err != nil {
		return nil, err
	}
	cluster, err := file.cluster()
	if err == nil {
		cluster, err = file.extend(cluster, doc.version)
	}
	if err != nil {
		return nil, doc.locate(err)
	}
	return cluster, nil
}

// shared returns a cluster that has only its protocol and parameters.
func (file *sharedKeys) shared(replicas int) (*Cluster, error) {
	spec, err := file.spec(replicas)
	if err != nil {
		return nil, err
	}
	c := &Cluster{
		Protocol: spec, N: file.N, F: file.F,
		Overlap: file.Overlap, DuplicateWindow: file.DuplicateWindow,
		MaxBatchTxs: file.MaxBatchTxs, MaxBatchBytes: file.MaxBatchBytes,
	}
	if err := c.Compression.Set(cmp.Or(file.Compression, c.Compression.String())); err != nil {
		return nil, keyErrorf("compression", "%v", err)
	}
	return c, c.CheckParameters()
}

func (file *clusterFile) cluster() (*Cluster, error) {
	c, err := file.shared(len(file.Replicas))
	if err != nil {
		return nil, err
	}
	c.APICA, c.APIServerName = unindent(file.APICA), file.APIServerName
	public := keys.PublicText{Encryption: file.EncryptionKey}
	for _, m := range file.Replicas {
		c.Members = append(c.Members, Member{Address: m.Address, API: strings.TrimRight(m.API, "/"), Admin: m.Admin})
		public.Replicas = append(public.Replicas, keys.ReplicaText{Signing: m.SigningKey, Decryption: m.DecryptionKey, Coin: m.CoinKey})
	}
	for _, check := range []func() error{c.CheckMembers, c.checkTrust} {
		if err := check(); err != nil {
			return nil, err
		}
	}
	if c.Keys, err = keys.ParsePublic(c.F, public); err != nil {
		return nil, err
	}
	c.ID = c.ComputeID()
	if !strings.EqualFold(file.ID, hex.EncodeToString(c.ID[:])) {
		return nil, keyErrorf("id", "id does not match the keys and parameters: only addresses and api_* may change after mib init, so restore the rest or make a new cluster")
	}
	return c, nil
}

func (file *sharedKeys) spec(replicas int) (protocol.Spec, error) {
	spec, err := protocol.Lookup(file.Protocol)
	if err != nil {
		return spec, keyErrorf("protocol", "%v", err)
	}
	most, err := spec.Faults(file.N, 0)
	if err != nil {
		return spec, keyErrorf("n", "%v", err)
	}
	if replicas != file.N {
		return spec, keyErrorf("n", "n = %d, but there are %d [[replica]] tables: restore the file that mib init or mib genesis wrote", file.N, replicas)
	}
	return spec, checkRange("f", file.F, 1, most)
}

func (c *Cluster) checkTrust() error {
	if c.APICA != "" && !x509.NewCertPool().AppendCertsFromPEM([]byte(c.APICA)) {
		return keyErrorf("api_ca", "api_ca holds no certificate: paste one in PEM form, or remove the key to trust the system's authorities")
	}
	if c.APIServerName == "" {
		return nil
	}
	if err := CheckHost(c.APIServerName); err != nil {
		return keyErrorf("api_server_name", "api_server_name = %q: %v", c.APIServerName, err)
	}
	return nil
}

// unindent undoes what an editor may do to PEM, which allows no indentation.
func unindent(pem string) string {
	var out strings.Builder
	for line := range strings.Lines(pem) {
		if line = strings.TrimSpace(line); line != "" {
			out.WriteString(line + "\n")
		}
	}
	return out.String()
}

package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"path/filepath"

	"github.com/mibft/mib/crypto/keys"
)

// Defaults and limits of a replica's own settings.
const (
	DefaultMemoryMB = 512
	MinMemoryMB     = 128 // beside the duplicate window
	MaxMemoryMB     = 1 << 20

	MaxRetainMB = 1 << 30

	DefaultScrubMB = 4
	MaxScrubMB     = 1 << 10
)

// Replica is all that one replica needs to run.
type Replica struct {
	Cluster *Cluster
	Index   int          // in generation 0, or -1 if the folder joins later
	Member  string       // the fingerprint of the folder's first identity, unless that was dealt
	Secret  *keys.Secret // as at the start; it has shares only if it was dealt
	KeyFile string

	Dir, DataDir                   string
	Listen, APIListen, AdminListen string

	MemoryMB int
	RetainMB int // 0 keeps every block
	ScrubMB  int // read each second to find damage; 0 is none
	BatchTxs int // own cap on a proposal; 0 is the cluster's

	NoHandOver bool // clients' transactions never go to a peer in plain text

	AccessFiles AccessFiles
	Token       string      // one that the client API accepts; "" if it needs none
	TLS         *tls.Config // as at the start; nil if the client API is plain HTTP
}

// String leaves out the secrets, should a Replica ever be logged.
func (r Replica) String() string { return fmt.Sprintf("replica %d in %s", r.Index, r.Dir) }

// Settings are the contents of replica.toml. Paths are relative to its folder.
type Settings struct {
	Version         int    `toml:"version"`
	Index           int    `toml:"replica"`
	Member          string `toml:"member"` // a fingerprint, in place of Index
	KeyFile         string `toml:"key_file"`
	DataDir         string `toml:"data_dir"`
	Listen          string `toml:"listen"`
	APIListen       string `toml:"api_listen"`
	AdminListen     string `toml:"admin_listen"`
	MemoryMB        int    `toml:"memory_mb"`
	RetainMB        int    `toml:"retain_mb"`
	ScrubMB         int    `toml:"scrub_mb"`
	BatchTxs        int    `toml:"batch_txs"`
	HandOver        bool   `toml:"hand_over"`
	TLSCertFile     string `toml:"tls_cert_file"`
	TLSKeyFile      string `toml:"tls_key_file"`
	TokenFile       string `toml:"token_file"`
	InsecureNoTLS   bool   `toml:"insecure_no_tls"`
	InsecureNoToken bool   `toml:"insecure_no_token"`
}

// DefaultSettings holds the value of each key that a file leaves out. The
// index and the three addresses have none.
func DefaultSettings() Settings {
	return Settings{Index: -1, KeyFile: KeyFile, DataDir: DataFolder, MemoryMB: DefaultMemoryMB, ScrubMB: DefaultScrubMB, HandOver: true}
}

// Check checks the settings of a replica of the given cluster.
func (s *Settings) Check(c *Cluster) error {
	if s.Member == "" && s.Index < 0 || s.Index >= c.N {
		return keyErrorf("replica", "replica must be set to this replica's number, from 0 to %d", c.N-1)
	}
	return cmp.Or(
		c.CheckMemory(s.MemoryMB),
		checkRange("retain_mb", s.RetainMB, 0, MaxRetainMB),
		checkRange("scrub_mb", s.ScrubMB, 0, MaxScrubMB),
		checkRange("batch_txs", s.BatchTxs, 0, c.MaxBatchTxs),
		checkSet("key_file", s.KeyFile),
		checkSet("data_dir", s.DataDir),
		checkListenKey("listen", s.Listen),
		checkListenKey("api_listen", s.APIListen),
		checkListenKey("admin_listen", s.AdminListen),
		s.checkAccess(),
	)
}

func checkSet(key, path string) error {
	if path == "" {
		return keyErrorf(key, "%s is empty: give a path, or remove the key for the default", key)
	}
	return nil
}

func checkListenKey(key, address string) error {
	if err := checkListen(address); err != nil {
		return keyErrorf(key, "%s = %q: %v", key, address, err)
	}
	return nil
}

func (s *Settings) checkAccess() error {
	host, _, _ := net.SplitHostPort(s.APIListen)
	switch {
	case s.APIListen == s.AdminListen:
		return keyErrorf("admin_listen", "admin_listen and api_listen are both %q: give each its own port", s.APIListen)
	case (s.TLSCertFile == "") != (s.TLSKeyFile == ""):
		return keyErrorf("tls_cert_file", "tls_cert_file and tls_key_file go together: set both or neither")
	case s.InsecureNoTLS && s.TLSCertFile != "":
		return keyErrorf("insecure_no_tls", "insecure_no_tls = true contradicts tls_cert_file: remove one of them")
	case s.InsecureNoToken && s.TokenFile != "":
		return keyErrorf("insecure_no_token", "insecure_no_token = true contradicts token_file: remove one of them")
	case IsLoopback(host):
	case s.TLSCertFile == "" && !s.InsecureNoTLS:
		return keyErrorf("api_listen", "api_listen = %q is beyond loopback and has no TLS: set tls_cert_file and tls_key_file, or insecure_no_tls = true", s.APIListen)
	case s.TokenFile == "" && !s.InsecureNoToken:
		return keyErrorf("api_listen", "api_listen = %q is beyond loopback and has no token: set token_file, or insecure_no_token = true", s.APIListen)
	}
	return nil
}

// LoadReplica reads and checks a replica's folder, apart from its data.
func LoadReplica(dir string) (*Replica, error) {
	r, settings, err := loadPublic(dir)
	if err != nil {
		return nil, err
	}
	if r.Secret, err = r.loadSecret(); err != nil {
		return nil, err
	}
	r.AccessFiles = settings.accessFiles(dir)
	if err := r.loadAccess(); err != nil {
		return nil, err
	}
	return r, nil
}

// LoadReplicaPublic is LoadReplica without Secret, Token and TLS: enough to audit a ledger.
func LoadReplicaPublic(dir string) (*Replica, error) {
	r, _, err := loadPublic(dir)
	return r, err
}

func loadPublic(dir string) (*Replica, *Settings, error) {
	path := filepath.Join(dir, ReplicaFile)
	data, err := readFile(path, "give a replica's folder that mib keygen or mib init wrote, such as D/replica-0")
	if err != nil {
		return nil, nil, err
	}
	cluster, err := loadCluster(filepath.Join(dir, ClusterFile), "copy the cluster's public file here, which mib genesis or mib init wrote")
	if err != nil {
		return nil, nil, err
	}
	s, err := parseSettings(path, data, cluster)
	if err != nil {
		return nil, nil, err
	}
	return &Replica{
		Cluster: cluster, Index: s.Index, Member: s.Member, KeyFile: resolve(dir, s.KeyFile),
		Dir: dir, DataDir: resolve(dir, s.DataDir),
		Listen: s.Listen, APIListen: s.APIListen, AdminListen: s.AdminListen,
		MemoryMB: s.MemoryMB, RetainMB: s.RetainMB, ScrubMB: s.ScrubMB, BatchTxs: s.BatchTxs, NoHandOver: !s.HandOver,
	}, s, nil
}

func parseSettings(name string, data []byte, cluster *Cluster) (*Settings, error) {
	settings := DefaultSettings()
	doc, err := decode(name, data, &settings)
	if err != nil {
		return nil, err
	}
	if err := settings.findMember(cluster); err != nil {
		return nil, doc.locate(err)
	}
	if err := settings.Check(cluster); err != nil {
		return nil, doc.locate(err)
	}
	return &settings, nil
}

func resolve(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func (r *Replica) loadDealtSecret(path string) (*keys.Secret, error) {
	remedy := fmt.Sprintf("restore the one that mib init wrote for replica %d of this cluster", r.Index)
	secret, err := keys.ReadSecret(path)
	switch {
	case err != nil:
		return nil, err
	case r.Cluster.Keys.Owns(secret) != nil:
		return nil, fmt.Errorf("key file %s belongs to another cluster: %s", path, remedy)
	case secret.Replica != r.Index:
		return nil, fmt.Errorf("key file %s belongs to replica %d: %s", path, secret.Replica, remedy)
	}
	return secret, nil
}

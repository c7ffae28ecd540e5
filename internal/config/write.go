package config

import (
	"fmt"

	"github.com/mibft/mib/internal/charter"
)

const clusterTemplate = `# The public description of a MiB cluster. It holds no secret. Replicas and
# clients trust the keys in it, so hand it out over a channel that you trust.
version = %d

# Fixed for the life of the cluster: id is a hash of these values and the keys.
id = "%x"
protocol = %q
# Replicas, and how many of them may be Byzantine.
n = %d
f = %d
# Epochs in progress at once.
overlap = %d
# A repeat is recognised among this many of the latest transactions.
duplicate_window = %d
# The most that one replica may propose in one epoch.
max_batch_txs = %d
max_batch_bytes = %d
`

const trustTemplate = `
# TLS trust for the client API; both may be edited. A certificate must be signed
# by api_ca (without it: by an authority of the system) and carry api_server_name
# (without it: the host in the replica's api).
api_server_name = %q
api_ca = '''
%s'''
`

const membersComment = `
# The replicas, in order. Their addresses may be edited, and may differ between
# copies of this file: address is for other replicas (QUIC, on UDP), api is for
# clients, and admin tells tools where the metrics are.
`

// TOML returns a checked cluster as a commented cluster.toml.
func (c *Cluster) TOML() []byte {
	origin, version := c, formatVersion
	if c.history != nil {
		origin = c.history.origin
	}
	switch {
	case c.Chain().Latest().Number > 0:
		version = refreshedVersion
	case origin.Charter != nil:
		version = foundedVersion
	}
	if origin.Charter != nil {
		return c.appendGenerations(origin.appendFounders(origin.sharedTOML(version)))
	}
	return c.appendGenerations(origin.appendDealt(origin.sharedTOML(version)))
}

func (c *Cluster) appendDealt(out []byte) []byte {
	public := c.Keys.Text()
	out = fmt.Appendf(out, "encryption_key = %q\n", public.Encryption)
	if c.APICA != "" || c.APIServerName != "" {
		out = fmt.Appendf(out, trustTemplate, c.APIServerName, c.APICA)
	}
	out = append(out, membersComment...)
	for i, m := range c.Members {
		key := public.Replicas[i]
		out = appendPlace(fmt.Appendf(out, "\n[[replica]] # %d\n", i), m)
		out = fmt.Appendf(out, "signing_key = %q\ndecryption_key = %q\ncoin_key = %q\n", key.Signing, key.Decryption, key.Coin)
	}
	return out
}

func (c *Cluster) sharedTOML(version int) []byte {
	out := fmt.Appendf(nil, clusterTemplate, version, c.ID, c.Protocol.Name, c.N, c.F, c.Overlap, c.DuplicateWindow, c.MaxBatchTxs, c.MaxBatchBytes)
	if c.Compression == charter.NoCompression {
		return out // the first release refuses the key
	}
	return fmt.Appendf(out, "# Proposals are compressed before they are encrypted.\ncompression = %q\n", c.Compression)
}

const settingsTemplate = `# One replica's own settings, read when it starts. Paths are relative to this
# folder, which can be moved whole. The addresses of the others are in cluster.toml.
version = %d
%s
key_file = %q
data_dir = %q

# Where to listen, as host:port; an empty host means every interface.
# For other replicas (UDP):
listen = %q
# For clients (TCP):
api_listen = %q
# For metrics, profiles and health checks (TCP). It has neither TLS nor a token.
admin_listen = %q

# The memory budget in MiB. It sizes every queue, cache and window.
memory_mb = %d
# Delete the oldest transactions beyond this many MiB. 0 keeps them all.
retain_mb = %d
# Propose at most this many transactions an epoch. 0 means what memory_mb allows.
batch_txs = %d
# When its proposals are voted out again and again, a replica hands the
# transactions to a peer in plain text. With false it keeps them, and they may wait.
%s

# A client API beyond loopback needs TLS and a token. To do without one, leave
# its files empty and set its insecure_ key.
tls_cert_file = %q
tls_key_file = %q
token_file = %q
insecure_no_tls = %t
insecure_no_token = %t
`

// TOML returns checked settings as a commented replica.toml.
func (s *Settings) TOML() []byte {
	handOver := "# hand_over = false" // a comment, since the first release refuses the key
	if !s.HandOver {
		handOver = "hand_over = false"
	}
	who := fmt.Sprintf("replica = %d", s.Index)
	if s.Member != "" {
		who = fmt.Sprintf("member = %q", s.Member)
	}
	return fmt.Appendf(nil, settingsTemplate, formatVersion, who, s.KeyFile, s.DataDir,
		s.Listen, s.APIListen, s.AdminListen, s.MemoryMB, s.RetainMB, s.BatchTxs, handOver,
		s.TLSCertFile, s.TLSKeyFile, s.TokenFile, s.InsecureNoTLS, s.InsecureNoToken)
}

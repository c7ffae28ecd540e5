package config

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/protocol"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sample(seed byte) (*Cluster, []*keys.Secret) {
	public, secrets, err := keys.Deal(6, 1, rand.NewChaCha8([32]byte{seed}))
	c := &Cluster{Protocol: must(protocol.Lookup("mib5")), N: 6, F: 1, Keys: must(public, err)}
	c.FillDefaults()
	for i := range c.N {
		address := fmt.Sprintf("127.0.0.1:%d", 7100+i)
		c.Members = append(c.Members, Member{Address: address, API: "http://" + address})
	}
	c.ID = c.ComputeID()
	return c, secrets
}

func sampleSettings() *Settings {
	s := DefaultSettings()
	s.Version, s.Index, s.Listen, s.APIListen, s.AdminListen = 1, 2, "127.0.0.1:7102", "127.0.0.1:7102", "127.0.0.1:7402"
	return &s
}

// edit replaces the first line that sets key, and returns that line's number.
func edit(file []byte, key, replacement string) ([]byte, int) {
	at := regexp.MustCompile(`(?m)^` + key + ` = .*$`).FindIndex(file)
	edited := string(file[:at[0]]) + replacement + string(file[at[1]:])
	return []byte(edited), 1 + bytes.Count(file[:at[0]], []byte("\n"))
}

func expectLine(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want one line with %q", err, part)
		}
	}
}

func TestFilesReadBackHoweverSaved(t *testing.T) {
	cluster, _ := sample(1)
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for name, save := range map[string]func([]byte) []byte{
		"as written": bytes.Clone,
		"BOM":        func(b []byte) []byte { return append([]byte("\ufeff"), bytes.TrimSpace(b)...) },
		"CR":         func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte("\r\r")) },
		"Notepad":    func(b []byte) []byte { return must(utf16.Bytes(bytes.ReplaceAll(b, []byte("\n"), []byte("\r\n")))) },
	} {
		if got, err := ParseCluster("c", save(cluster.TOML())); err != nil || got.ID != cluster.ID || !bytes.Equal(got.TOML(), cluster.TOML()) {
			t.Errorf("%s: the cluster differs: %v", name, err)
		}
		if got, err := parseSettings("r", save(sampleSettings().TOML()), cluster); err != nil || !reflect.DeepEqual(got, sampleSettings()) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestClusterMistakesNameTheirLine(t *testing.T) {
	cluster, _ := sample(1)
	for _, c := range []struct{ key, line, want string }{
		{"overlap", "overlapp = 4", `unknown key "overlapp"`},
		{"admin", `admn = ""`, `unknown key "replica.admn"`},
		{"version", "version = 4\nlater = true", "version 4 is newer"},
		{"version", "version = 0", "needs version = 1"},
		{"protocol", `protocol = "raft"`, "choose one of"},
		{"protocol", `protocol = "mib5`, ""},
		{"n", "n = 5", "too few"},
		{"n", "n = 7", "there are 6"},
		{"n", `n = "6"`, "n takes a whole number"},
		{"n", "n =\u00a06", "U+00A0"},
		{"protocol", "protocol = “mib5”", "U+201C"},
		{"f", "f = 2", "use 1 to 1"},
		{"f", "f = 0", "use 1 to 1"},
		{"overlap", "overlap = -1", "use 1 to 32"},
		{"duplicate_window", "duplicate_window = 393216", "must exceed"},
		{"max_batch_txs", "max_batch_txs = 99999999999999999999", ""},
		{"max_batch_bytes", "max_batch_bytes = 1048579", "out of range"},
		{"id", `id = "00"`, "does not match"},
		{"address", `address = "::1:7100"`, "brackets"},
		{"address", `address = "0.0.0.0:7100"`, "wildcard"},
		{"address", `address = "10.0.0.256:1"`, "must be a name"},
		{"address", `address = "a:65536"`, "1 to 65535"},
		{"api", `api = "127.0.0.1:7100"`, "http://host:port"},
		{"api", `api = "http://a/\u001b[2J"`, `\x1b`},
	} {
		file, line := edit(cluster.TOML(), c.key, c.line)
		_, err := ParseCluster("cluster.toml", file)
		expectLine(t, err, fmt.Sprintf("cluster.toml: line %d: ", line), c.want)
	}
	_, err := ParseCluster("c", bytes.Replace(cluster.TOML(), []byte(":7101"), []byte(":7100"), 1))
	expectLine(t, err, "replicas 0 and 1 both have")
}

func TestIDBindsParametersButNotAddresses(t *testing.T) {
	cluster, _ := sample(1)
	for _, line := range []string{`protocol = "mib5a"`, "overlap = 3", "duplicate_window = 5000000", "max_batch_txs = 9", "max_batch_bytes = 2000000"} {
		file, _ := edit(cluster.TOML(), strings.Fields(line)[0], line)
		_, err := ParseCluster("c", file)
		expectLine(t, err, "id does not match")
	}
	other, _ := sample(2)
	other.ID = cluster.ID
	_, err := ParseCluster("c", other.TOML())
	expectLine(t, err, "id does not match")

	file, _ := edit(cluster.TOML(), "address", `address = "[2001:db8::1]:9"`)
	file, _ = edit(file, "api", `api = "https://a.example/mib/"`)
	if moved, err := ParseCluster("c", file); err != nil || moved.ID != cluster.ID || moved.Members[0].API != "https://a.example/mib" {
		t.Fatalf("moving a replica: %v", err)
	}
}

func TestDefaultsAreValidForEveryN(t *testing.T) {
	for n := 4; n <= protocol.MaxReplicas; n++ {
		c := Cluster{N: n}
		c.FillDefaults()
		if err := c.CheckParameters(); err != nil {
			t.Errorf("n=%d: %v", n, err)
		}
	}
}

func TestSettingsMistakesNameTheirLine(t *testing.T) {
	cluster, _ := sample(1)
	for _, c := range []struct{ key, line, want string }{
		{"memory_mb", "memory = 512", `unknown key "memory"`},
		{"memory_mb", "memory_mb = 1", "set it to at least"},
		{"memory_mb", "memory_mb = 512.5", "whole number"},
		{"retain_mb", "retain_mb = -1", "out of range"},
		{"batch_txs", "batch_txs = 16385", "use 0 to 16384"},
		{"replica", "replica = 6", "from 0 to 5"},
		{"data_dir", `data_dir = ""`, "is empty"},
		{"listen", `listen = "7100"`, "host:port"},
		{"admin_listen", `admin_listen = "127.0.0.1:7102"`, "its own port"},
		{"api_listen", `api_listen = ":7102"`, "insecure_no_tls"},
		{"tls_cert_file", `tls_cert_file = "c.pem"`, "both or neither"},
		{"insecure_no_tls", `insecure_no_tls = "yes"`, "true or false"},
	} {
		file, line := edit(sampleSettings().TOML(), c.key, c.line)
		_, err := parseSettings("replica.toml", file, cluster)
		expectLine(t, err, fmt.Sprintf("replica.toml: line %d: ", line), c.want)
	}
}

func TestBeyondLoopbackEachProtectionIsWaivedByName(t *testing.T) {
	cluster, _ := sample(1)
	for _, listen := range []string{":1", "0.0.0.0:1", "[::]:1", "192.0.2.1:1", "a.example:1", "localhost.example:1"} {
		s := sampleSettings()
		s.APIListen = listen
		expectLine(t, s.Check(cluster), "no TLS")
		s.InsecureNoTLS = true
		expectLine(t, s.Check(cluster), "no token")
		s.InsecureNoToken = true
		if err := s.Check(cluster); err != nil {
			t.Error(err)
		}
	}
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestReplicaNeedsItsOwnKey(t *testing.T) {
	cluster, secrets := sample(1)
	_, foreign := sample(2)
	for want, secret := range map[string]*keys.Secret{"is missing": nil, "another cluster": foreign[2], "belongs to replica 3": secrets[3], "": secrets[2]} {
		dir := t.TempDir()
		write(t, filepath.Join(dir, ClusterFile), cluster.TOML())
		write(t, filepath.Join(dir, ReplicaFile), sampleSettings().TOML())
		if secret != nil {
			must(0, keys.WriteSecret(filepath.Join(dir, KeyFile), secret))
		}
		r, err := LoadReplica(dir)
		if want != "" {
			expectLine(t, err, want, KeyFile)
		} else if err != nil || r.Index != 2 || r.DataDir != filepath.Join(dir, "data") {
			t.Errorf("got %v, %v", r, err)
		}
	}
}

func TestWrongPaths(t *testing.T) {
	dir := t.TempDir()
	huge := filepath.Join(dir, "huge")
	write(t, huge, make([]byte, maxFileSize+1))
	for path, want := range map[string]string{dir: "is a folder", huge: "larger than", huge + "x": "does not exist"} {
		_, err := LoadCluster(path)
		expectLine(t, err, want, "mib init")
	}
}

func TestLoadToken(t *testing.T) {
	dir := t.TempDir()
	clusterFile := filepath.Join(dir, ClusterFile)
	expect := func(want string) {
		t.Helper()
		if got, err := (&Cluster{N: 1}).LoadTokens(clusterFile); err != nil || got[0] != want {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
	t.Setenv("MIB_TOKEN", "")
	expect("")
	write(t, filepath.Join(dir, TokenFile), []byte("\ufefftoken-from-the-file\r\n"))
	expect("token-from-the-file")
	t.Setenv("MIB_TOKEN", "token-from-the-environment")
	expect("token-from-the-environment")
	t.Setenv("MIB_TOKEN", "hunter2")
	if _, err := (&Cluster{N: 1}).LoadTokens(clusterFile); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a short token: %v", err)
	}
}

func FuzzParseCluster(f *testing.F) {
	cluster, _ := sample(1)
	f.Add(cluster.TOML())
	f.Add([]byte("version = 1\nreplica = [{api = 1}]\n[a.b]"))
	f.Fuzz(func(t *testing.T, file []byte) {
		c, err := ParseCluster("c", file)
		if err != nil {
			expectLine(t, err, "c")
		} else if c.ID != cluster.ID || len(c.Members) != c.N {
			t.Fatal("accepted another cluster without its hash")
		}
	})
}

func FuzzParseSettings(f *testing.F) {
	cluster, _ := sample(1)
	f.Add(sampleSettings().TOML())
	f.Fuzz(func(t *testing.T, file []byte) {
		s, err := parseSettings("r", file, cluster)
		if err != nil {
			expectLine(t, err, "r")
		} else if err := s.Check(cluster); err != nil {
			t.Fatal(err)
		}
	})
}

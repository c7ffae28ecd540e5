package setup

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/ledger"
)

func initialise(t *testing.T, o Options) (string, *config.Cluster) {
	t.Helper()
	o.Dir = filepath.Join(t.TempDir(), "cluster")
	cluster, err := Init(o)
	if err != nil {
		t.Fatal(err)
	}
	return o.Dir, cluster
}

func load(t *testing.T, dir string) *config.Replica {
	t.Helper()
	r, err := config.LoadReplica(dir)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAReplicaFolderIsCompleteAndMovable(t *testing.T) {
	dir, cluster := initialise(t, Options{})
	moved := filepath.Join(t.TempDir(), "elsewhere")
	if err := errors.Join(os.Rename(ReplicaDir(dir, 4), moved), os.RemoveAll(dir)); err != nil {
		t.Fatal(err)
	}
	r := load(t, moved)
	if got := fmt.Sprint(r.Index, " ", r.Listen, " ", r.APIListen, " ", r.AdminListen); got != "4 127.0.0.1:7104 127.0.0.1:7104 127.0.0.1:7404" {
		t.Error(got)
	}
	if r.Cluster.ID != cluster.ID || r.TLS != nil || r.Token != "" {
		t.Error("a loopback cluster should be plain, and the same everywhere")
	}
	l, err := ledger.Open(r.DataDir, ledger.Options{Cluster: cluster.ID, Replica: 4})
	if err != nil {
		t.Fatal(err)
	}
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
}

func TestAddresses(t *testing.T) {
	mixed := []string{"a.example", " 192.0.2.1", "2001:db8::1", "[2001:db8::2]", "[2001:db8::3]:9000", "b.example:9001"}
	for _, c := range []struct {
		o       Options
		replica int
		want    string // api, listen, admin listen
	}{
		{Options{Hosts: mixed}, 0, "https://a.example:7100 :7100 127.0.0.1:7400"},
		{Options{Hosts: mixed}, 1, "https://192.0.2.1:7101 :7101 127.0.0.1:7401"},
		{Options{Hosts: mixed}, 2, "https://[2001:db8::1]:7102 :7102 127.0.0.1:7402"},
		{Options{Hosts: mixed}, 3, "https://[2001:db8::2]:7103 :7103 127.0.0.1:7403"},
		{Options{Hosts: mixed}, 4, "https://[2001:db8::3]:9000 :9000 127.0.0.1:9300"},
		{Options{Hosts: []string{"::1"}, BasePort: 8000}, 2, "http://[::1]:8002 [::1]:8002 127.0.0.1:8302"},
		{Options{Hosts: []string{"fe80::1%eth0"}}, 0, "https://[fe80::1%25eth0]:7100 :7100 127.0.0.1:7400"},
		{Options{Hosts: []string{"a:9000"}, Listen: []string{"10.0.0.1:5000"}}, 2, "https://a:9002 10.0.0.1:5002 127.0.0.1:5302"},
		{Options{Listen: []string{"0.0.0.0"}, AdminHost: "::"}, 1, "https://127.0.0.1:7101 0.0.0.0:7101 [::]:7401"},
		{Options{Hosts: []string{"a"}, NoTLS: true}, 0, "http://a:7100 :7100 127.0.0.1:7400"},
	} {
		c.o.Dir = "unused"
		p, err := newPlan(c.o)
		if err != nil {
			t.Fatal(err)
		}
		s := p.settings[c.replica]
		if got := fmt.Sprint(p.cluster.Members[c.replica].API, " ", s.APIListen, " ", s.AdminListen); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestBadOptionsWriteNothing(t *testing.T) {
	for want, o := range map[string]Options{
		"too few":            {N: 5},
		"too many":           {N: 257},
		"f=2 is impossible":  {F: 2},
		"unknown protocol":   {Protocol: "raft"},
		"unknown profile":    {Profile: "tiny"},
		"--base-port":        {BasePort: 65231},
		"2 entries for n=6":  {Hosts: []string{"a", "b"}},
		"must be a name":     {Hosts: []string{"http://a"}},
		`--hosts "": `:       {Hosts: []string{"a", "b", "c", "d", "e", ""}},
		"wildcard":           {Hosts: []string{"0.0.0.0"}},
		"1 to 65535":         {Hosts: []string{"a:0"}},
		"admin port would":   {Hosts: []string{"a:65400"}},
		"is its admin port":  {Hosts: []string{"a:1000", "a:1300", "c", "d", "e", "f"}},
		"both have":          {Hosts: []string{"a:1000", "a:1000", "c", "d", "e", "f"}},
		"without a port":     {AdminHost: "a:1"},
		"overlap = -1":       {Overlap: -1},
		"must exceed":        {DuplicateWindow: 1000, MaxBatchTxs: 100},
		"give --memory-mb":   {DuplicateWindow: 64 << 20},
		"batch_txs = 100000": {BatchTxs: 100000},
		"stop here":          {Progress: func(done, _ int) error { return map[int]error{2: errors.New("stop here")}[done] }},
	} {
		parent := t.TempDir()
		o.Dir = filepath.Join(parent, "new", "cluster")
		if _, err := Init(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if left, _ := os.ReadDir(parent); len(left) > 0 {
			t.Errorf("%s: left %s behind", want, left[0].Name())
		}
	}
}

func TestInitNeverOverwrites(t *testing.T) {
	dir, cluster := initialise(t, Options{})
	for _, remove := range []string{"nothing", config.ClusterFile} {
		if err := os.RemoveAll(filepath.Join(dir, remove)); err != nil {
			t.Fatal(err)
		}
		if _, err := Init(Options{Dir: dir}); err == nil || !strings.Contains(err.Error(), "never overwritten") {
			t.Errorf("got %v", err)
		}
	}
	if load(t, ReplicaDir(dir, 0)).Cluster.ID != cluster.ID {
		t.Error("the cluster changed")
	}
}

func TestOfTwoInitsAtOnceOneWins(t *testing.T) {
	dir := t.TempDir()
	var winner *config.Cluster
	_, err := Init(Options{Dir: dir, Progress: func(done, _ int) (err error) {
		if done == 1 {
			winner, err = Init(Options{Dir: dir})
		}
		return err
	}})
	if err == nil || winner == nil {
		t.Fatalf("the slower run got %v", err)
	}
	for i := range winner.N {
		if load(t, ReplicaDir(dir, i)).Cluster.ID != winner.ID {
			t.Errorf("replica %d is the loser's", i)
		}
	}
}

func handshake(server, client *tls.Config) error {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Read(make([]byte, 1))
			_ = conn.Close()
		}
	}()
	conn, err := tls.Dial("tcp", listener.Addr().String(), client)
	if err != nil {
		return err
	}
	return conn.Close()
}

func TestBeyondLoopbackHasTLSAndAToken(t *testing.T) {
	t.Setenv("MIB_TOKEN", "")
	dir, _ := initialise(t, Options{Hosts: []string{"a.example"}})
	r := load(t, ReplicaDir(dir, 1))
	if tokens, err := r.Cluster.LoadTokens(filepath.Join(dir, config.ClusterFile)); err != nil || r.Token == "" || tokens[r.Index] != r.Token {
		t.Errorf("the client's token differs from the replica's: %v", err)
	}
	for _, secret := range []string{config.TokenFile, "replica-1/" + config.TokenFile, "replica-1/" + config.KeyFile, "replica-1/" + config.CertKeyFile} {
		if info, err := os.Stat(filepath.Join(dir, secret)); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s is not private: %v", secret, err)
		}
	}
	for name, valid := range map[string]bool{r.Cluster.APIServerName: true, "a.example": true, "127.0.0.1": true, "b.example": false} {
		client := r.Cluster.ClientTLS()
		client.ServerName = name
		if err := handshake(r.TLS, client); (err == nil) != valid {
			t.Errorf("as %s: %v", name, err)
		}
	}
	other, err := newPlan(Options{Dir: "unused", Hosts: []string{"a.example"}})
	if err != nil || handshake(r.TLS, other.cluster.ClientTLS()) == nil {
		t.Errorf("another cluster's client trusts this replica: %v", err)
	}
}

func TestProtectionsAreWaivedOneByOne(t *testing.T) {
	for _, o := range []Options{{NoTLS: true}, {NoToken: true}} {
		o.Hosts = []string{"a.example"}
		dir, _ := initialise(t, o)
		if r := load(t, ReplicaDir(dir, 0)); (r.TLS == nil) != o.NoTLS || (r.Token == "") != o.NoToken {
			t.Errorf("NoTLS %t, NoToken %t had another effect", o.NoTLS, o.NoToken)
		}
	}
}

func TestFreeBasePortSeesABusyAdminPort(t *testing.T) {
	base, err := FreeBasePort(6)
	if err != nil {
		t.Fatal(err)
	}
	busy, err := net.Listen("tcp", endpoint{loopback, base + adminOffset + 5}.String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = busy.Close() }()
	if probePorts(base, 6) == nil {
		t.Error("a busy port passed for free")
	}
}

func FuzzParseEndpoint(f *testing.F) {
	for _, seed := range []string{"a", "a:1", "::1", "[::1]", "[fe80::1%eth0]:9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, entry string) {
		e, err := parseEndpoint(entry)
		if err != nil {
			return
		}
		e.port = max(e.port, 1)
		if again, err := parseEndpoint(e.String()); err != nil || again != e {
			t.Fatalf("%q reads as %v, and then as %v, %v", entry, e, again, err)
		}
	})
}

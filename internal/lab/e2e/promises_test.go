package e2e

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// The tests here ask the release itself what it offered. .ci/apidiff does so
// for the Go API, but does not look behind this alias of an internal type.
var _ = map[pipeline.Position]bool{{Index: uint64(0), Height: uint64(1)}: true}

// expectKept fails for each thing that the release had and this version lacks.
func expectKept(t *testing.T, what string, released, current []string) {
	t.Helper()
	if len(released) == 0 {
		t.Errorf("found nothing in the release's %s", what)
	}
	for _, item := range released {
		if !slices.Contains(current, item) {
			t.Errorf("%s: the release had %q", what, item)
		}
	}
}

// captures lists the first group of each match.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// flagsIn lists a help text's flags, long and short, with "=" after those that take a value.
func flagsIn(help string) (flags []string) {
	for _, match := range regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S)?`).FindAllStringSubmatch(help, -1) {
		for _, name := range slices.DeleteFunc(match[1:3], func(name string) bool { return name == "" }) {
			if match[3] != "" {
				name += "="
			}
			flags = append(flags, name)
		}
	}
	return flags
}

func TestTheReleasedFlagsRemain(t *testing.T) {
	released, current := clustertest.Released(t), clustertest.Binary(t)
	_, list, _ := strings.Cut(run(t, released, "--help"), "Available Commands:")
	commands := captures(`(?m)^  (\w+)  `, list)
	expectKept(t, "commands", commands, captures(`(?m)^(\w+)\t`, run(t, current, "__complete", "")))
	for _, command := range append(commands, "") {
		args := strings.Fields(command + " --help")
		expectKept(t, "mib "+command, flagsIn(run(t, released, args...)), flagsIn(run(t, current, args...)))
	}
	for _, flag := range []string{"run --misbehave", "run --log-level", "run --log-format", "init --protocol", "init --profile"} {
		values := func(binary string) []string {
			return captures(`(?m)^(\w\S*)`, run(t, binary, append(strings.Fields("__complete "+flag), "")...))
		}
		expectKept(t, "mib "+flag, values(released), values(current))
	}
}

func TestTheReleasedConfigKeysRemain(t *testing.T) {
	dir := t.TempDir()
	// A host beyond loopback makes it write every key. Nothing is started.
	run(t, clustertest.Released(t), "init", "--dir", dir, "--hosts", "192.0.2.1", "--memory-mb", "600", "--retain-mb", "700", "--batch-txs", "800")
	folder := setup.ReplicaDir(dir, 2)
	r, err := config.LoadReplica(folder)
	check(t, err)
	if r.Index != 2 || r.MemoryMB != 600 || r.RetainMB != 700 || r.BatchTxs != 800 || r.TLS == nil || r.Token == "" {
		t.Errorf("%v is misread", r)
	}
	known := captures(`toml:"(\w+)"`, readAll(t, filepath.Join(clustertest.ReleasedSource(t), "internal", "config", "*.go")))
	expectKept(t, "keys, of which the loaded files must hold all", known, captures(`(?m)^\[*(\w+)`, readAll(t, filepath.Join(folder, "*.toml"))))
}

func readAll(t *testing.T, pattern string) string {
	paths, err := filepath.Glob(pattern)
	check(t, err)
	var all strings.Builder
	for _, path := range paths {
		text, err := os.ReadFile(path)
		check(t, err)
		all.Write(text)
	}
	return all.String()
}

func TestTheReleasedRoutesRemain(t *testing.T) {
	released := clustertest.NewReleased(t, 4, "--protocol", "beat", "--duplicate-window", "131072")
	c, all := adopt(t, released), first(4)
	c.UseBinary(1, clustertest.Binary(t))
	c.start(all)
	const tx = "hello"
	c.commit(all, func() []string { return []string{tx} })
	c.commitFresh(all, 1)
	c.awaitQuiet(all)
	clustertest.WaitReady(t, c.Cluster)

	id, batch := block.TxID([]byte(tx)), string(batchOf([]string{tx}))
	height := fmt.Sprint("/v1/blocks/", c.answers()[tx].Height)
	for _, r := range []probe{
		{path: "/v1/tx", body: tx}, {path: "/v1/tx?wait=false", body: tx}, {path: "/v1/tx?since=0", body: tx},
		{path: "/v1/txs", body: batch}, {path: "/v1/txs?wait=false", body: batch}, {path: "/v1/txs", body: "junk"},
		{path: "/v1/txs", body: batch, accept: "application/vnd.mib.positions.v1"},
		{path: "/v1/tx/" + hex.EncodeToString(id[:])}, {path: "/v1/tx/" + strings.Repeat("0", 64)},
		{path: "/v1/log"}, {path: "/v1/log?from=1&limit=2&follow=true"}, {path: "/v1/log?limit=many"},
		{path: "/v1/receipt/0?wait=true"}, {path: "/v1/receipt/1000"},
		{path: height + "?wait=true"}, {path: height + "/body"}, {path: height + "/ids"}, {path: "/v1/blocks/1000"},
		{path: "/v1/status"}, {path: "/v1/recent", mayChange: true}, {path: "/", mayChange: true},
		{admin: true, path: "/healthz"}, {admin: true, path: "/readyz"}, {admin: true, path: "/metrics"},
		{admin: true, path: "/debug/pprof/", mayChange: true}, {admin: true, path: "/debug/pprof/heap", mayChange: true},
		{admin: true, path: "/debug/pprof/cmdline", mayChange: true}, {admin: true, path: "/debug/pprof/symbol", mayChange: true},
	} {
		expectKept(t, r.path, c.traits(0, r), c.traits(1, r))
	}
}

// A probe is a request that posts its body, if it has one.
type probe struct {
	path, body, accept string
	admin              bool
	mayChange          bool // the body of its answer is not promised
}

// traits lists what a program could rely on in a replica's answer.
func (c *cluster) traits(i int, p probe) []string {
	base, method := c.URL(i), http.MethodGet
	if p.admin {
		base = c.AdminURL(i)
	}
	if p.body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(c.t.Context(), method, base+p.path, strings.NewReader(p.body))
	check(c.t, err)
	request.Header.Set("Accept", p.accept)
	response, err := httpClient.Do(request)
	check(c.t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	check(c.t, err)
	media, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	traits := []string{response.Status, media}
	switch {
	case p.mayChange:
	case p.path == "/metrics":
		traits = append(traits, captures(`# TYPE (mib_.*)`, string(body))...)
	case strings.HasSuffix(media, "json"):
		for line := range bytes.Lines(body) {
			traits = append(traits, fieldsOf("", decode[json.RawMessage](c.t, line))...)
		}
	default:
		traits = append(traits, string(body))
	}
	return traits
}

// fieldsOf lists the path and the type of each value in a JSON document.
func fieldsOf(path string, value json.RawMessage) (fields []string) {
	var (
		object map[string]json.RawMessage
		list   []json.RawMessage
		scalar any
	)
	switch {
	case json.Unmarshal(value, &object) == nil:
		for key, member := range object {
			fields = append(fields, fieldsOf(path+"."+key, member)...)
		}
	case json.Unmarshal(value, &list) == nil:
		for _, element := range list {
			fields = append(fields, fieldsOf(path+"[]", element)...)
		}
	case path == ".code":
		fields = append(fields, "code "+string(value))
	case json.Unmarshal(value, &scalar) == nil:
		fields = append(fields, fmt.Sprintf("%s %T", path, scalar))
	}
	return fields
}

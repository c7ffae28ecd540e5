package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"mime"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
)

// A description is openapi.json, as far as the tests read it.
type description struct {
	Paths      map[string]map[string]operation
	Components struct {
		Parameters map[string]parameter
		Responses  map[string]response
		Schemas    map[string]struct{ Properties map[string]json.RawMessage }
	}
	schemas *jsonschema.Compiler
}

type operation struct {
	Security   *[]json.RawMessage
	Parameters []parameter
	Responses  map[string]response
}

type parameter struct {
	Ref      string `json:"$ref"`
	Name, In string
}

type response struct {
	Ref     string `json:"$ref"`
	Headers map[string]struct{ Required bool }
	Content map[string]json.RawMessage
}

func lastPart(ref string) string { return ref[strings.LastIndex(ref, "/")+1:] }

// readDescription closes every object, so that an answer with a field that is not described fails.
func readDescription(f *fixture) *description {
	text := f.get("/openapi.json").is(200).text
	d := &description{schemas: jsonschema.NewCompiler()}
	check(f.t, json.Unmarshal(text, d))
	closed := bytes.ReplaceAll(text, []byte(`"properties":`), []byte(`"unevaluatedProperties": false, "properties":`))
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(closed))
	check(f.t, err)
	check(f.t, d.schemas.AddResource("mem:///openapi.json", document))
	return d
}

// hold checks an answer against what the description says of its route and status.
func (d *description) hold(path string, a answer) {
	a.t.Helper()
	method, status := strings.ToLower(a.Request.Method), strconv.Itoa(a.StatusCode)
	escape := strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace
	described, known := d.Paths[path][method].Responses[status]
	at := "#/paths/" + escape(path) + "/" + method + "/responses/" + status
	if described.Ref != "" {
		at, described = described.Ref, d.Components.Responses[lastPart(described.Ref)]
	}
	kind, _, _ := mime.ParseMediaType(a.Header.Get("Content-Type"))
	if !known || described.Content[kind] == nil {
		a.t.Errorf("openapi.json lacks the answer %s, as %s, to %s %s", status, kind, method, path)
		return
	}
	for name, header := range described.Headers {
		if header.Required && a.Header.Get(name) == "" {
			a.t.Errorf("%s answered %s without %s", a.Request.URL, status, name)
		}
	}
	if !strings.HasSuffix(kind, "json") {
		return
	}
	schema, err := d.schemas.Compile("mem:///openapi.json" + at + "/content/" + escape(kind) + "/schema")
	check(a.t, err)
	values := json.NewDecoder(bytes.NewReader(a.text))
	for values.More() {
		var value any
		check(a.t, values.Decode(&value))
		if err := schema.Validate(value); err != nil {
			a.t.Errorf("openapi.json does not describe the answer of %s: %v", a.Request.URL, err)
		}
	}
}

func TestTheDescriptionHasExactlyTheRoutes(t *testing.T) {
	f := newFixture(t)
	var described []string
	for path, operations := range readDescription(f).Paths {
		for method := range operations {
			described = append(described, strings.ToUpper(method)+" "+path)
		}
	}
	slices.Sort(described)
	if served := slices.Sorted(slices.Values(f.service.routes)); !slices.Equal(described, served) {
		t.Errorf("openapi.json has\n%q\nand the server has\n%q", described, served)
	}
}

// Every described route is called, so that a new one is held to its description without a test of its own.
func TestTheDescriptionHoldsForRealAnswers(t *testing.T) {
	const reader = "reader-0123456789abcdef"
	f := newFixture(t, withTokens(newToken+"\n"+reader+" access=read"), func(_ *fixture, _ *Config, l *limits) { l.briefWait = 0 })
	f.setStats(statsWithPeers(5))
	f.certify(f.commit(numbered(0, 3, 0)))
	f.openChange()
	d := readDescription(f)
	existing := strings.NewReplacer("{id}", types.Hash(block.TxID(numberedTx(1, 0))).String(), "{index}", "1", "{height}", "1", "{change}", "1")
	missing := strings.NewReplacer("{id}", types.Hash{}.String(), "{index}", "99", "{height}", "99", "{change}", "99")
	for path, operations := range d.Paths {
		for method, op := range operations {
			call := func(url string, body []byte, headers ...string) int {
				a := whole(t, f.open(strings.ToUpper(method), url, bytes.NewReader(body), headers...))
				d.hold(path, a)
				return a.StatusCode
			}
			want := func(status int, url string, body []byte, headers ...string) {
				if got := call(url, body, append(bearer(newToken), headers...)...); got != status {
					t.Errorf("%s %s answered %d, not %d", method, url, got, status)
				}
			}
			var body []byte
			if op.Responses["202"].Content != nil { // a submission
				body = numbered(2, 2, 0)
				want(202, path+"?wait=false", body)
				want(200, path, body, "Accept", types.PositionsMediaType)
				want(400, path, nil)
				want(403, path, body, bearer(reader)...)
				want(409, path+"?since=0", body)
				want(413, path, numbered(0, 1, block.MaxTxSize+1))
				f.full.Store(true)
				want(429, path, body)
				f.full.Store(false)
			}
			url := existing.Replace(path)
			if method == "get" && !strings.Contains(url, "{") || body != nil {
				want(200, url, body)
			}
			if url != path {
				want(404, missing.Replace(path), nil)
			}
			want(403, url, body, "Origin", "http://elsewhere.test")
			if guarded := call(url, body) == http.StatusUnauthorized; guarded != (op.Security == nil) {
				t.Errorf("%s needs a token: %t", path, guarded)
			}
			for _, p := range op.Parameters { // one that the server did not read would pass with any value
				if p.Ref != "" {
					p = d.Components.Parameters[lastPart(p.Ref)]
				}
				if p.In == "query" {
					want(400, url+"?"+p.Name+"=nonsense", body)
				} else {
					want(400, strings.Replace(path, "{"+p.Name+"}", "nonsense", 1), body)
				}
			}
		}
	}
	f.commit(numbered(10, 1, 0))
	d.hold("/v1/blocks/{height}", f.get("/v1/blocks/"+strconv.FormatUint(f.store.State().Head.Height, 10), bearer(reader)...).is(503))
}

// Real answers need not show a field that is optional.
func TestTheDescriptionHasExactlyTheFields(t *testing.T) {
	schemas := readDescription(newFixture(t)).Components.Schemas
	for _, shape := range []any{types.Error{}, types.Result{}, types.Entry{}, types.Header{}, types.Block{}, types.Receipt{}, types.Status{}, types.Peer{},
		types.Change{}, types.Generations{}, types.Generation{}, types.Member{}, types.Succession{}} {
		var fields []string
		kind := reflect.TypeOf(shape)
		for _, field := range reflect.VisibleFields(kind) {
			if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" {
				fields = append(fields, key)
			}
		}
		slices.Sort(fields)
		if described := slices.Sorted(maps.Keys(schemas[kind.Name()].Properties)); !slices.Equal(described, fields) {
			t.Errorf("%s has\n%q\nand in openapi.json\n%q", kind, fields, described)
		}
	}
}

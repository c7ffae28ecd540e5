package api_test

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mibft/mib"
	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

const token = "a-token-for-the-browser-test"

// startCluster runs six real replicas. Replica 0 needs the token.
func startCluster(t *testing.T) (replicas []*mib.Replica) {
	port, err := setup.FreeBasePort(6)
	check(t, err)
	dir := t.TempDir()
	_, err = setup.Init(setup.Options{Dir: dir, BasePort: port, Profile: "small"})
	check(t, err)
	file := filepath.Join(setup.ReplicaDir(dir, 0), config.ReplicaFile)
	settings, err := os.ReadFile(file)
	check(t, err)
	check(t, os.WriteFile(file, bytes.Replace(settings, []byte(`token_file = ""`), []byte(`token_file = "token"`), 1), 0o600))
	check(t, os.WriteFile(filepath.Join(filepath.Dir(file), "token"), []byte(token), 0o600))
	for i := range 6 {
		r, err := mib.Start(setup.ReplicaDir(dir, i), mib.Options{Logger: slog.New(slog.DiscardHandler)})
		check(t, err)
		t.Cleanup(func() { check(t, r.Close()) })
		replicas = append(replicas, r)
	}
	return replicas
}

func TestInABrowser(t *testing.T) {
	path := findBrowser(t)
	replicas := startCluster(t)
	// A browser each, or a late request for one page, such as its icon, would count against the next.
	checkOtherSite(newBrowser(t, path), replicas[1])
	checkStatusPage(newBrowser(t, path), replicas)
}

// checkOtherSite has a page on another loopback port try the replica, which needs no token.
func checkOtherSite(b *browser, replica *mib.Replica) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><iframe name="sink"></iframe>`)
	}))
	defer site.Close()
	b.visit(site.URL + "/")
	b.eval(fmt.Sprintf("var api = %s, admin = %s", quote(replica.URL()), quote(replica.AdminURL())))
	read := b.eval(`Promise.allSettled([
		fetch(api + "/v1/tx", {method: "POST", body: "by fetch"}),
		fetch(api + "/v1/tx", {method: "POST", body: "by no-cors", mode: "no-cors"}),
		fetch(api + "/v1/log"), fetch(api + "/v1/status"), fetch(admin + "/metrics"),
	]).then((tries) => tries.filter((t) => t.value && t.value.type !== "opaque").length)`)
	if read != "0" {
		b.t.Errorf("another site read %s answers", read)
	}
	b.eval(`new Promise((resolve) => {
		const form = Object.assign(document.createElement("form"), {action: api + "/v1/tx", method: "POST", target: "sink"});
		form.append(Object.assign(document.createElement("input"), {name: "by", value: "form"}));
		document.body.append(form);
		document.querySelector("iframe").onload = () => resolve();
		form.submit();
	})`)

	b.visit(strings.Replace(replica.URL(), "127.0.0.1", "rebound.test", 1) + "/v1/status")
	b.awaitText("not a name of this replica")

	// Each try has had its answer, so one that got in would have taken index 0.
	position, err := replica.Submit(b.t.Context(), []byte("the first"))
	check(b.t, err)
	if position.Index != 0 {
		b.t.Errorf("another site committed %d transactions", position.Index)
	}
}

func checkStatusPage(b *browser, replicas []*mib.Replica) {
	origin := replicas[0].URL() + "/"
	b.visit(origin)
	b.awaitText("needs a token")
	b.enter("token", "wrong")
	b.awaitText("refused that token")
	b.enter("token", token)
	b.awaitText("5 of 5 connected")
	b.awaitText("the first")

	screenshot := os.Getenv("MIB_SCREENSHOT")
	if screenshot != "" {
		load(b.t, replicas[:5], 35*time.Second) // to fill the plots
	}
	check(b.t, replicas[5].Close())
	if screenshot != "" {
		load(b.t, replicas[:5], 500*time.Millisecond)
	}
	_, err := replicas[1].Submit(b.t.Context(), []byte("\xff\x00binary"))
	check(b.t, err)
	b.awaitText("0xff0062")
	// Nothing has been submitted to the page's own replica.
	b.await(`/^epoch [\d.,]+ ms$/.test(document.getElementById("epoch-now").textContent)`)
	b.await(`/^MiB \S/.test(document.getElementById("version").textContent) && document.getElementById("alarm").hidden`)
	const markup = `<script>alert(1)</script><img src=x onerror=alert(2)>`
	b.enter("tx", markup+"\u202e")
	b.awaitText("Committed at index")
	b.awaitText(markup + `\u{202e}`)
	b.await(`document.querySelector("#epochs div:last-child i:last-child").title.includes("replica 5: voted out")`)
	b.await(`document.getElementById("throughput-now").textContent.endsWith("tx/s")`)
	checkLookUp(b, markup)
	if elements := b.eval(`document.querySelectorAll("main script, main img").length`); elements != "0" {
		b.t.Errorf("a transaction became %s elements", elements)
	}
	for _, url := range b.requested {
		if !strings.HasPrefix(url, origin) {
			b.t.Errorf("the page requested %s", url)
		}
	}
	if len(b.requested) == 0 || len(b.problems) > 0 {
		b.t.Errorf("%d requests, with problems %s", len(b.requested), b.problems)
	}
	b.photograph(screenshot, "")

	check(b.t, replicas[4].Close())
	b.awaitText("Halted: too few replicas")
	b.call("Emulation.setDeviceMetricsOverride", object{"width": 320, "height": 700, "deviceScaleFactor": 2, "mobile": true}, nil)
	b.await(`screen.width === 320`)
	b.photograph(screenshot, "-phone")
	const overflowing = `[document.documentElement, ...document.querySelectorAll(".card, .scroll.tall")].filter((e) => e.scrollWidth > e.clientWidth || e.clientWidth > 320)`
	if wide := b.eval(overflowing + `.map((e) => e.innerText.slice(0, 20))`); wide != "[]" {
		b.t.Errorf("too wide for a phone: %s", wide)
	}
}

func checkLookUp(b *browser, markup string) {
	const found = `document.getElementById("found").innerText`
	for _, query := range [][2]string{
		{"0", "the first"},
		{client.TxID([]byte(markup + "\u202e")).String(), markup},
		{"999999999", "no index 999999999 yet"},
		{strings.Repeat("0", 64), "not among the last"},
		{"../status", "Give an index"},
		{client.TxID([]byte(markup + "\u202e")).String(), "Index"},
	} {
		b.eval(`document.getElementById("key").value = ""`)
		b.enter("key", query[0])
		b.await(found + ".includes(" + quote(query[1]) + ")")
	}
}

// photograph saves the whole page, unless the path is empty.
func (b *browser) photograph(path, suffix string) {
	if path == "" {
		return
	}
	var image struct{ Data []byte }
	b.call("Page.captureScreenshot", object{"captureBeyondViewport": true}, &image)
	check(b.t, os.WriteFile(strings.TrimSuffix(path, ".png")+suffix+".png", image.Data, 0o644))
}

func load(t *testing.T, replicas []*mib.Replica, duration time.Duration) {
	var clients sync.WaitGroup
	end := time.Now().Add(duration)
	for sender := range 100 {
		clients.Go(func() {
			for ; time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
				tx := fmt.Appendf(nil, `{"client":%d,"at":%q}`, sender, time.Now().Format(time.RFC3339Nano))
				if _, err := replicas[sender%len(replicas)].Submit(t.Context(), tx); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	clients.Wait()
}

package api_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"testing"
	"time"
)

const patience = 2 * time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A browser is one tab of a headless Chromium, driven over its DevTools pipe,
// which needs no library: each message is JSON and a zero byte.
type browser struct {
	t        *testing.T
	commands *os.File
	replies  *bufio.Reader
	lastID   int
	session  string

	requested []string // every URL that a page asked for
	problems  []string // uncaught exceptions, dialogs and CSP violations
}

type object = map[string]any

func findBrowser(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("MIB_REQUIRE_BROWSER") == "1" {
		t.Fatal("MIB_REQUIRE_BROWSER is set, but no Chromium is on the PATH")
	}
	t.Skip("no Chromium on the PATH; set MIB_REQUIRE_BROWSER=1 to make this a failure")
	return ""
}

func newBrowser(t *testing.T, path string) *browser {
	theirIn, commands, err := os.Pipe()
	check(t, err)
	replies, theirOut, err := os.Pipe()
	check(t, err)
	// Not t.TempDir, which fails the test if a child of the browser is still writing.
	profile, err := os.MkdirTemp("", "mib-browser-")
	check(t, err)
	cmd := exec.Command(path, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--disable-background-networking", "--no-proxy-server",
		"--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // Chromium does not start as root otherwise
	}
	cmd.Env = append(os.Environ(), "XDG_CONFIG_HOME="+profile, "XDG_CACHE_HOME="+profile)
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	check(t, errors.Join(cmd.Start(), theirIn.Close(), theirOut.Close(), replies.SetDeadline(time.Now().Add(3*patience))))
	t.Cleanup(func() {
		_ = commands.Close() // which tells the browser to quit
		killer := time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() })
		defer killer.Stop()
		_, _, _ = cmd.Wait(), replies.Close(), os.RemoveAll(profile)
	})

	b := &browser{t: t, commands: commands, replies: bufio.NewReader(replies)}
	var tab struct{ TargetID, SessionID string }
	b.call("Target.createTarget", object{"url": "about:blank"}, &tab)
	b.call("Target.attachToTarget", object{"targetId": tab.TargetID, "flatten": true}, &tab)
	b.session = tab.SessionID
	for _, domain := range []string{"Page", "Runtime", "Network", "Log"} {
		b.call(domain+".enable", object{}, nil)
	}
	b.call("Emulation.setDeviceMetricsOverride", object{"width": 1280, "height": 1100, "deviceScaleFactor": 1, "mobile": false}, nil)
	return b
}

func (b *browser) call(method string, params object, result any) {
	b.t.Helper()
	b.lastID++
	text, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Method  string `json:"method"`
		Params  object `json:"params"`
		Session string `json:"sessionId,omitempty"`
	}{b.lastID, method, params, b.session})
	check(b.t, err)
	_, err = b.commands.Write(append(text, 0))
	check(b.t, err)
	for {
		text, err := b.replies.ReadBytes(0)
		check(b.t, err)
		var message struct {
			ID                    int
			Method                string
			Params, Result, Error json.RawMessage
		}
		check(b.t, json.Unmarshal(text[:len(text)-1], &message))
		switch {
		case message.ID != b.lastID:
			b.observe(message.Method, message.Params)
			continue
		case message.Error != nil:
			b.t.Fatalf("%s: %s", method, message.Error)
		case result != nil:
			check(b.t, json.Unmarshal(message.Result, result))
		}
		return
	}
}

func (b *browser) observe(event string, params json.RawMessage) {
	var details struct {
		Request struct{ URL string }
		Entry   struct{ Source string }
	}
	_ = json.Unmarshal(params, &details) // other events have other shapes
	switch {
	case event == "Network.requestWillBeSent":
		b.requested = append(b.requested, details.Request.URL)
	case event == "Page.javascriptDialogOpening":
		b.t.Fatalf("a script opened a dialog: %s", params)
	case event == "Runtime.exceptionThrown", details.Entry.Source == "security":
		b.problems = append(b.problems, string(params))
	}
}

func (b *browser) visit(url string) {
	b.t.Helper()
	b.call("Page.navigate", object{"url": url}, nil)
	b.await(`document.readyState === "complete" && location.href === ` + quote(url))
}

// eval returns the value of an expression, or of its promise, as JSON.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	var answer struct {
		Result           struct{ Value json.RawMessage }
		ExceptionDetails json.RawMessage
	}
	b.call("Runtime.evaluate", object{"expression": expression, "awaitPromise": true, "returnByValue": true}, &answer)
	if answer.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", expression, answer.ExceptionDetails)
	}
	return string(answer.Result.Value)
}

func (b *browser) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); b.eval(condition) != "true"; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s\npage: %s\nproblems: %s", condition, b.eval("document.body.innerText"), b.problems)
		}
	}
}

func (b *browser) awaitText(text string) {
	b.t.Helper()
	b.await("document.body.innerText.includes(" + quote(text) + ")")
}

// enter types into a field and presses its form's button.
func (b *browser) enter(id, text string) {
	b.t.Helper()
	field := "document.getElementById(" + quote(id) + ")"
	b.eval(field + ".focus()")
	b.call("Input.insertText", object{"text": text}, nil)
	b.eval(field + `.form.querySelector("button").click()`)
}

func quote(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

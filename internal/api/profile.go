package api

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"strings"
	"time"

	"github.com/google/pprof/profile"
)

const (
	maxProfileSeconds = 600
	textType          = "text/plain; charset=utf-8"
)

// getProfile serves the routes of net/http/pprof. Importing that package would
// also publish them on the http.DefaultServeMux of every program that embeds a replica.
func getProfile(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r)
	seconds, debug, collect := q.number("seconds", 0), q.number("debug", 0), q.number("gc", 0)
	if q.err != nil {
		return q.err
	}
	if seconds > maxProfileSeconds {
		return refuse(http.StatusBadRequest, "seconds must be a whole number up to %d", maxProfileSeconds)
	}
	length := time.Duration(seconds) * time.Second
	w.Header().Set("Content-Type", textType)
	switch name := r.PathValue("name"); name {
	case "":
		listProfiles(w)
	case "cmdline":
		_, _ = io.WriteString(w, strings.Join(os.Args, "\x00"))
	case "symbol":
		return lookUpSymbols(w, r)
	case "profile":
		return record(w, r, cmp.Or(length, 30*time.Second), pprof.StartCPUProfile, pprof.StopCPUProfile)
	case "trace":
		return record(w, r, cmp.Or(length, time.Second), trace.Start, trace.Stop)
	default:
		if name == "heap" && collect > 0 {
			runtime.GC()
		}
		return writeProfile(w, r, pprof.Lookup(name), length, int(min(debug, 2)))
	}
	return nil
}

func listProfiles(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	page := `<!doctype html><title>Profiles</title><ul><li><a href="profile">profile</a><li><a href="trace">trace</a><li><a href="cmdline">cmdline</a>`
	for _, p := range pprof.Profiles() {
		page += fmt.Sprintf(`<li><a href="%s?debug=1">%s</a> (%d)`, url.PathEscape(p.Name()), html.EscapeString(p.Name()), p.Count())
	}
	_, _ = io.WriteString(w, page+"</ul>\n")
}

// lookUpSymbols names the functions at addresses that are joined by plus signs.
func lookUpSymbols(w http.ResponseWriter, r *http.Request) error {
	posted, err := io.ReadAll(r.Body)
	if err != nil {
		return brokenBody(err)
	}
	_, _ = io.WriteString(w, "num_symbols: 1\n") // pprof only asks whether there are any
	for word := range strings.SplitSeq(cmp.Or(string(posted), r.URL.RawQuery), "+") {
		address, _ := strconv.ParseUint(word, 0, 64)
		if function := runtime.FuncForPC(uintptr(address)); function != nil {
			_, _ = fmt.Fprintf(w, "%#x %s\n", address, function.Name())
		}
	}
	return nil
}

// allowRecording readies an answer that takes this long to make.
func allowRecording(w http.ResponseWriter, length time.Duration) {
	w.Header().Set("Content-Type", binaryType)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(length + requestTimeout))
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
}

func record(w http.ResponseWriter, r *http.Request, length time.Duration, start func(io.Writer) error, stop func()) error {
	allowRecording(w, length)
	if err := start(w); err != nil {
		return refuse(http.StatusServiceUnavailable, "%v; retry when the other recording has ended", err)
	}
	defer stop()
	pause(r.Context(), length)
	return nil
}

// writeProfile writes a profile, or with a length its change over that time.
func writeProfile(w http.ResponseWriter, r *http.Request, p *pprof.Profile, length time.Duration, debug int) error {
	switch {
	case p == nil:
		return refuse(http.StatusNotFound, "no such profile; /debug/pprof/ lists them")
	case length > 0 && debug > 0:
		return refuse(http.StatusBadRequest, "seconds and debug do not go together; leave one out")
	case debug == 0:
		allowRecording(w, length)
	}
	if length == 0 {
		_ = p.WriteTo(w, debug) // a client that left needs no answer
		return nil
	}
	before, err := snapshot(p)
	if err != nil {
		return err
	}
	pause(r.Context(), length)
	after, err := snapshot(p)
	if err != nil {
		return err
	}
	before.Scale(-1)
	change, err := profile.Merge([]*profile.Profile{before, after})
	if err != nil {
		return err
	}
	change.TimeNanos, change.DurationNanos = after.TimeNanos, after.TimeNanos-before.TimeNanos
	_ = change.Write(w)
	return nil
}

func snapshot(p *pprof.Profile) (*profile.Profile, error) {
	var encoded bytes.Buffer
	if err := p.WriteTo(&encoded, 0); err != nil {
		return nil, err
	}
	return profile.Parse(&encoded)
}

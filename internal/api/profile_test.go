package api

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"testing"

	"github.com/google/pprof/profile"
)

// This test's binary holds all of package mib, which the browser test imports.
func TestNoProfileIsPublishedOnTheDefaultMux(t *testing.T) {
	for _, path := range []string{"/", "/debug/pprof/", "/debug/pprof/profile", "/debug/requests", "/debug/events", "/metrics"} {
		if _, pattern := http.DefaultServeMux.Handler(httptest.NewRequest(http.MethodGet, path, nil)); pattern != "" {
			t.Errorf("%s is served as %s", path, pattern)
		}
	}
}

func TestTheAdminPortServesEveryKindOfProfile(t *testing.T) {
	f := newFixture(t)
	base := f.AdminURL() + "/debug/pprof/"
	for path, timed := range map[string]bool{"heap?gc=1": false, "allocs?seconds=1": true, "profile?seconds=1": true} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			p, err := profile.ParseData(whole(t, f.open(http.MethodGet, base+path, nil)).is(200).text)
			if err != nil || (p.DurationNanos > 0) != timed {
				t.Errorf("%v, or the wrong duration", err)
			}
		})
	}
	for path, want := range map[string]string{
		"":        `href="heap?debug=1"`,
		"cmdline": "api.test",
		"trace":   " trace\x00",
		fmt.Sprintf("symbol?%#x", reflect.ValueOf(getProfile).Pointer()): "api.getProfile",
	} {
		if got := f.get(base + path).is(200).text; !bytes.Contains(got, []byte(want)) {
			t.Errorf("%q lacks %q: %.100q", path, want, got)
		}
	}
	f.get(base+"nothing").refuses(404, "lists them")
}

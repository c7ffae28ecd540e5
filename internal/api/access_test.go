package api

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestOtherSitesAreKeptOut(t *testing.T) {
	f := newFixture(t)
	for _, headers := range [][]string{
		{"Origin", "http://elsewhere.test"},
		{"Origin", "http://127.0.0.1:1"},
		{"Origin", "null"},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "document"},
		{"Host", "rebound.test", "Origin", "http://rebound.test", "Sec-Fetch-Site", "same-origin"},
		{"Host", "localhost.rebound.test"},
		{"Host", "127.0.0.1.rebound.test:80"},
	} {
		f.post("/v1/tx", []byte("x"), headers...).refuses(403, "replica")
		for _, url := range []string{"/v1/log", f.AdminURL() + "/metrics", f.AdminURL() + "/debug/pprof/heap"} {
			f.get(url, headers...).refuses(403, "replica")
		}
	}
	if f.store.State().Head.Height != 0 {
		t.Error("a foreign submission committed")
	}
	for _, headers := range [][]string{
		{},
		{"Origin", f.URL(), "Sec-Fetch-Site", "same-origin"},
		{"Sec-Fetch-Site", "none"},
		{"Host", "LocalHost.:9"},
		{"Host", "[::1]:9"},
		{"Host", "replica-0.test:8000"},
	} {
		f.post("/v1/tx", []byte("x"), headers...).is(200)
	}
	f.get("/", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "iframe").is(403)
	page := f.get("/", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").is(200)
	if !strings.Contains(page.Header.Get("Content-Security-Policy"), "default-src 'none'") || page.Header.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("the page has headers %v", page.Header)
	}
}

func TestTokenAndTLS(t *testing.T) {
	const token = "0123456789abcdef"
	f := newFixture(t, withTokens(token), withCertificate(time.Now()))
	if !strings.HasPrefix(f.URL(), "https://") {
		t.Fatal(f.URL())
	}
	for _, wrong := range []string{"", "Bearer", "Bearer " + token[1:], "Bearer " + token + "0", "Basic " + token, token} {
		f.post("/v1/tx", []byte("x"), "Authorization", wrong).refuses(401, "client.token")
	}
	f.post("/v1/txs", numbered(0, 1, 1<<20)).refuses(401, "client.token")
	for _, route := range []string{"tx/00", "log", "receipt/0", "blocks/1", "blocks/1/body", "blocks/1/ids", "status", "recent"} {
		f.get("/v1/"+route).refuses(401, "client.token")
	}
	f.get("/").is(200)
	f.post("/v1/tx", []byte("x"), "Authorization", "bearer "+token, "Host", "balancer.test").is(200)
	f.get(f.AdminURL()+"/healthz", "Host", "balancer.test").is(403)
	f.get(strings.Replace(f.URL(), "https", "http", 1)+"/v1/status", "Authorization", "Bearer "+token).is(400)
}

func TestBusyPortIsNamed(t *testing.T) {
	holder, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { check(t, holder.Close()) }()
	client, admin := testReplica(t), testReplica(t)
	client.APIListen, admin.AdminListen = holder.Addr().String(), holder.Addr().String()
	for setting, c := range map[string]Config{"api_listen": {Replica: client}, "admin_listen": {Replica: admin}} {
		c.Backend = &fixture{}
		_, err := Start(c)
		if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), setting) || !strings.Contains(err.Error(), holder.Addr().String()) {
			t.Errorf("busy %s: %v", setting, err)
		}
	}
}

func TestIdleConnectionMakesWayAtTheLimit(t *testing.T) {
	f := newFixture(t, func(_ *fixture, _ *Config, l *limits) { l.connections = 2 })
	follower := f.lines("/v1/log?follow=true")
	idle := f.dial("GET /v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n")
	f.answerOn(idle).is(200)
	f.post("/v1/txs", numbered(0, 1, 0)).is(200)
	if _, err := idle.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the idle connection: %v", err)
	}
	wantEntries(t, follower, 0, 1, 0)
}

func TestHeadersAreLimited(t *testing.T) {
	f := newFixture(t)
	for _, url := range []string{"/v1/status", f.AdminURL() + "/healthz"} {
		f.get(url, "Cookie", strings.Repeat("x", 2*maxHeaderBytes)).is(http.StatusRequestHeaderFieldsTooLarge)
	}
}

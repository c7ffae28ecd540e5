package api

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/mibft/mib/ledger/block"
)

// stall takes the header of an answer, and then stops reading.
func (f *fixture) stall(path string) io.Reader {
	conn := f.dial("")
	check(f.t, conn.(*net.TCPConn).SetReadBuffer(128<<10))
	_, err := io.WriteString(conn, "GET "+path+" HTTP/1.1\r\nHost: localhost\r\n\r\n")
	check(f.t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(f.t, err)
	if response.StatusCode != http.StatusOK {
		f.t.Fatalf("%s answered %s", path, response.Status)
	}
	return response.Body
}

// The fixture would let a stalled client hold its share for longer than the test's patience.
func TestStalledReadersKeepNobodyWaiting(t *testing.T) {
	const txs, size = 64, block.MaxTxSize / 8 // more than the sockets buffer
	f := newFixture(t, func(_ *fixture, _ *Config, l *limits) { l.readBytes = 16 << 20 })
	batch := numbered(0, txs, size)
	f.certify(f.commit(batch))
	body := f.stall("/v1/blocks/1/body")
	var streams []io.Reader
	for range 40 {
		streams = append(streams, f.stall("/v1/log?follow=true"))
	}
	for _, path := range []string{"/v1/log?limit=1", "/v1/blocks/1/ids", "/v1/blocks/1/body", "/v1/receipt/3", "/v1/recent"} {
		f.get(path).is(200)
	}
	// Those that go on reading miss nothing.
	wantEntries(t, json.NewDecoder(streams[0]), 0, txs, size)
	if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, batch) {
		t.Errorf("the body has %d of %d bytes: %v", len(got), len(batch), err)
	}
}

func TestReadsAreRefusedWhileTheBudgetIsInUse(t *testing.T) {
	f := newFixture(t, func(_ *fixture, _ *Config, l *limits) { l.briefWait = time.Millisecond })
	f.commit(numbered(0, 1, 0))
	all, err := f.service.reads.take(t.Context(), f.service.limits.readBytes, 0)
	check(t, err)
	f.get("/v1/blocks/1/ids").refuses(429, "large reads")
	f.get("/v1/log").refuses(429, "large reads")
	f.get("/v1/status").is(200)
	all.release()
	f.get("/v1/blocks/1/ids").is(200)
}

func TestProxiesAreToldNotToBufferTheLog(t *testing.T) {
	if got := newFixture(t).open(http.MethodGet, "/v1/log?follow=true", nil).Header.Get("X-Accel-Buffering"); got != "no" {
		t.Errorf("X-Accel-Buffering is %q", got)
	}
}

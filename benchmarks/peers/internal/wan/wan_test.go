package wan

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func TestARelayDelaysSlowsAndFallsSilent(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	echo, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer func() { _ = echo.Close() }()
	go func() {
		if conn, err := echo.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	var network Network
	address, err := network.Route(1, Victim, echo.Addr().String())
	check(err)
	conn, err := net.Dial("tcp", address)
	check(err)
	defer func() { _ = conn.Close() }()
	ping := func(fault Fault, patience time.Duration) (time.Duration, error) {
		began := time.Now()
		check(errors.Join(network.Set(fault), conn.SetDeadline(began.Add(patience))))
		_, err := conn.Write([]byte{1})
		if err == nil {
			_, err = conn.Read(make([]byte, 1))
		}
		return time.Since(began), err
	}
	for fault, least := range map[Fault]time.Duration{None: RoundTrip, Slow: RoundTrip + Slowness} {
		if took, err := ping(fault, time.Minute); err != nil || took < least {
			t.Errorf("%s: %v, %v", fault, took, err)
		}
	}
	if _, err := ping(Crash, 5*RoundTrip); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("after a crash: %v", err)
	}
}

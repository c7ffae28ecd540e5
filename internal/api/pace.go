package api

import (
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/mibft/mib/wire"
)

const (
	// minBytesPerSecond is the pace below which a client loses the memory it holds.
	minBytesPerSecond = 256 << 10
	// maxDrainBytes is how much of a refused body is read for the sake of a clean answer.
	maxDrainBytes = 64 << 20
	chunkBytes    = 64 << 10
)

func transferTime(bytes int64) time.Duration {
	return time.Duration(bytes) * time.Second / minBytesPerSecond
}

// allowWrite gives the client time to take size more bytes.
func (s *service) allowWrite(w http.ResponseWriter, size int) {
	// This fails only on a closed connection, which the write then reports.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(2*s.limits.grace + transferTime(int64(size))))
}

func (s *service) write(w http.ResponseWriter, data []byte) error {
	s.allowWrite(w, len(data))
	_, err := w.Write(data)
	return err
}

// pacedBody is a request body whose deadline moves on only as its bytes arrive.
type pacedBody struct {
	io.ReadCloser
	control  *http.ResponseController
	grace    time.Duration
	deadline time.Time
	withheld bool  // the client waits for "100 Continue", which the first Read sends
	err      error // sticky
}

func (s *service) pace(w http.ResponseWriter, r *http.Request) *pacedBody {
	body := &pacedBody{
		ReadCloser: r.Body,
		control:    http.NewResponseController(w),
		grace:      s.limits.grace,
		deadline:   time.Now().Add(s.limits.grace),
		withheld:   r.Header.Get("Expect") != "",
	}
	if r.ContentLength == 0 {
		body.err = io.EOF
	}
	return body
}

func (b *pacedBody) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	b.withheld = false
	// net/http lifts the deadline when the body ends.
	_ = b.control.SetReadDeadline(b.deadline)
	n, b.err = b.ReadCloser.Read(p)
	b.deadline = b.deadline.Add(transferTime(int64(n)))
	if latest := time.Now().Add(b.grace); b.deadline.After(latest) {
		b.deadline = latest // a fast start earns no long stall
	}
	return n, b.err
}

// drain discards the rest of the body, and reports whether it reached the end.
func (b *pacedBody) drain() bool {
	if b.err == nil && !b.withheld {
		scratch := wire.GetBuffer(chunkBytes)
		defer scratch.Release()
		for drained := 0; b.err == nil && drained < maxDrainBytes; {
			n, _ := b.Read(scratch.B[:chunkBytes])
			drained += n
		}
	}
	return errors.Is(b.err, io.EOF)
}

// brokenBody explains an error from reading a request body.
func brokenBody(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return refuse(http.StatusServiceUnavailable,
			"the body arrived slower than %d KiB/s and nothing was submitted; retry, with less at a time", minBytesPerSecond>>10)
	}
	return refuse(http.StatusBadRequest, "the body broke off (%v); nothing was submitted", err)
}

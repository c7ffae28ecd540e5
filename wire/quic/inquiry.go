package quic

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	quicgo "github.com/quic-go/quic-go"
)

// An inquiry is a connection of its own, outside any generation. The question
// travels in the ALPN name and the answer on a one-way stream, so the asker, who
// may be anybody, can send nothing that the other side would have to hold.
const (
	maxQuestion    = 64
	maxAnswer      = 8 << 20
	inquiryTimeout = 5 * time.Second
)

// Inquire asks the replica at an address one question of at most 64 bytes, which
// is not kept secret. It never blocks. Unless the transport is closed first, one
// Answered event with the tag follows within 5 s. Its answer may have 8 MiB, so
// the caller should limit how many inquiries it has open.
func (t *Transport) Inquire(tag int, address string, question []byte) {
	name, size := inquiryName(t.config.Cluster, question), len(question)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	t.running.Go(func() {
		e := Event{Kind: Answered, Peer: tag}
		if size > maxQuestion {
			e.Err = fmt.Errorf("the question has %d bytes, and the limit is %d", size, maxQuestion)
		} else if err := t.ask(&e, address, name); err != nil {
			e.Err = printable(explainInquiry(err))
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		t.queueLocked(e)
	})
}

// ask sets the event's key and frame.
func (t *Transport) ask(e *Event, address, name string) error {
	ctx, cancel := context.WithTimeout(t.ctx, inquiryTimeout)
	defer cancel()
	to, err := t.resolve(ctx, address, rand.Int())
	if err != nil {
		return err
	}
	settings := t.config.libraryConfig(noStreams)
	settings.MaxIncomingUniStreams = 1
	conn, err := t.endpoint.Dial(ctx, to, t.identity.inquiryTLS(name), settings)
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()
	stream, err := conn.AcceptUniStream(ctx)
	if err != nil {
		return err
	}
	frames := newFrameReader(stream, maxAnswer, false)
	size, err := frames.readSize()
	if err != nil {
		return err
	}
	if e.Frame, err = frames.readBody(size); err != nil {
		return err
	}
	e.Key = [ed25519.PublicKeySize]byte(keyOf(conn.ConnectionState().TLS))
	return nil
}

// closeWith closes a connection when ctx ends, since its streams take no
// context, or else when the result is called.
func closeWith(ctx context.Context, conn *quicgo.Conn) func() {
	hangUp := func() { _ = conn.CloseWithError(codeClosed, "the inquiry's time is up") } // it never fails
	stop := context.AfterFunc(ctx, hangUp)
	return func() {
		stop()
		hangUp()
	}
}

func explainInquiry(err error) error {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return errNoAnswer
	case isRemoteAlert(err, noApplicationProtocol):
		return errors.New("it belongs to another cluster, or runs a release that answers no inquiries")
	}
	return err
}

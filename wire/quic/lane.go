package quic

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/mibft/mib/wire"
)

func (t *Transport) readLane(s *session, lane wire.Lane) error {
	stream := &s.watch.readers[lane]
	stream.stream = s.streams[lane]
	frames := newFrameReader(stream, t.config.MaxFrame[lane], s.version >= firstVersionWithMarks)
	for {
		size, err := frames.readSize()
		if err != nil {
			return err
		}
		if size < 0 {
			if !s.awaitThrottle() {
				return nil
			}
			if err := t.obeyMark(s, lane, size, frames); err != nil {
				return err
			}
			continue
		}
		if !t.awaitCredit(s, lane, size) || !s.awaitThrottle() {
			return nil
		}
		frame, err := frames.readBody(size)
		if err != nil {
			return err
		}
		s.peer.received.Add(uint64(prefixSize + size))
		if !t.emit(s, Event{Kind: Frame, Lane: lane, Frame: frame}) {
			return nil
		}
	}
}

// obeyMark acts on a mark that frames has just read.
func (t *Transport) obeyMark(s *session, lane wire.Lane, mark int, frames *frameReader) error {
	switch meter, joiner := &s.watch.readers[lane], s.stripes.joiner; {
	case mark == beatSize:
		return nil
	case mark == wantStripeSize && lane == wire.LaneVotes:
		return t.grantStripe(s)
	case mark == inPiecesSize && lane == stripedLane && meter.stream != joiner:
		rest := io.MultiReader(bytes.NewReader(frames.takeBuffered()), s.streams[lane])
		meter.stream = joiner
		t.running.Go(func() { t.end(s, lane, joiner.collect(rest)) })
		return nil
	}
	return fmt.Errorf("%w: %x is out of place on lane %d", errBadMark, frames.prefix, lane)
}

// awaitThrottle waits while the peer is throttled, and returns false if s ends first.
func (s *session) awaitThrottle() bool {
	for {
		until := s.peer.throttledUntil.Load()
		if until == nil {
			return true
		}
		select {
		case <-time.After(time.Until(*until)):
			s.peer.throttledUntil.CompareAndSwap(until, nil)
		case <-s.ended:
			return false
		}
	}
}

// laneWriter writes to a lane's stream, and in pieces once the lane has a stripe.
type laneWriter struct {
	t    *Transport
	s    *session
	lane wire.Lane
	cut  bool
}

// write takes whole frames or marks.
func (w *laneWriter) write(p []byte) (int, error) {
	stream, cutter := w.s.streams[w.lane], w.s.stripes.cutter
	if w.lane != stripedLane || w.s.stripes.granted.Load() == 0 {
		return stream.Write(p)
	}
	if !w.cut {
		if _, err := stream.Write(inPieces[:]); err != nil {
			return 0, err
		}
		w.cut = true
		w.t.running.Go(func() { w.t.end(w.s, w.lane, cutter.carry(stream, func() bool { return true })) })
	}
	return cutter.Write(p)
}

func (t *Transport) writeLane(s *session, lane wire.Lane) error {
	out, lost := s.outboxes[lane], s.conn.Context().Done()
	to := laneWriter{t: t, s: s, lane: lane}
	var chunks []*wire.Buffer
	for {
		select {
		case <-out.wake:
		case <-out.beat:
			if _, err := to.write(beat[:]); err != nil {
				return err
			}
			continue
		case <-lost: // the readers may all be waiting for credit, and not notice
			return context.Cause(s.conn.Context())
		}
		chunks = out.take(chunks)
		for i, chunk := range chunks {
			size, err := to.write(chunk.B)
			if err != nil {
				releaseAll(chunks[i:])
				return err
			}
			chunk.Release()
			s.peer.sent.Add(uint64(size))
			if out.written(size) {
				t.emit(s, Event{Kind: Writable, Lane: lane})
			}
		}
	}
}

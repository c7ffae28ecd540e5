package quic

import (
	"context"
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
		if size == beatSize {
			if !s.awaitThrottle() {
				return nil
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

func (t *Transport) writeLane(s *session, lane wire.Lane) error {
	out, lost := s.outboxes[lane], s.conn.Context().Done()
	var chunks []*wire.Buffer
	for {
		select {
		case <-out.wake:
		case <-out.beat:
			if _, err := s.streams[lane].Write(beat[:]); err != nil {
				return err
			}
			continue
		case <-lost: // the readers may all be waiting for credit, and not notice
			return context.Cause(s.conn.Context())
		}
		chunks = out.take(chunks)
		for i, chunk := range chunks {
			size, err := s.streams[lane].Write(chunk.B)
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

package quic

import (
	"errors"
	"time"

	"github.com/mibft/mib/wire"
)

// The longest that Close waits for peers to read the last votes.
const defaultGoodbyeTimeout = 100 * time.Millisecond

// Close tells the peers, frees the port and drops all waiting events. Frames that
// are queued on the lane of votes get 100 ms to arrive, on links of version 2.
// All other queued frames are dropped.
func (t *Transport) Close() error { return t.close() }

func (t *Transport) shutDown() error {
	t.mu.Lock()
	t.stop() // no session begins after this
	t.mu.Unlock()
	t.sayGoodbye()
	t.mu.Lock()
	for _, p := range t.peers {
		if s := p.session.Load(); s != nil {
			t.endLocked(s, errClosed)
		}
	}
	t.mu.Unlock()
	t.running.Wait()
	t.closing.Wait()
	for _, e := range t.Poll(nil) {
		e.Frame.Release()
	}
	return errors.Join(t.endpoint.Close(), t.socket.Close())
}

// sayGoodbye has each peer end its session once it has read the queued votes.
// Closing the connection from this side would discard what is unread.
func (t *Transport) sayGoodbye() {
	var leaving []*session
	for _, p := range t.peers {
		if s := p.session.Load(); s != nil && s.version >= firstVersionWithMarks {
			s.outboxes[wire.LaneVotes].pushMark(goodbye)
			leaving = append(leaving, s)
		}
	}
	timeout := time.After(t.config.goodbyeTimeout)
	for _, s := range leaving {
		select {
		case <-s.ended:
		case <-timeout:
			return
		}
	}
}

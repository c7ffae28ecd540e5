package quic

import (
	"sync"

	"github.com/mibft/mib/wire"
)

// chunkSize is the least room of a chunk, and so how many bytes of small frames
// share one write.
const chunkSize = 16 << 10

// outbox is the queue of one lane of one session: chunks of whole frames, each
// a single write.
type outbox struct {
	limit int
	wake  chan struct{}
	beat  chan struct{} // asks the writer for one

	unflushed bool // owned by the sending goroutine

	mu      sync.Mutex
	chunks  []*wire.Buffer
	queued  int // bytes in chunks, and in those that the writer has taken
	refused int // size of the largest frame refused since the last Writable
	closed  bool
}

func newOutbox(limit int) *outbox {
	return &outbox{limit: limit, wake: make(chan struct{}, 1), beat: make(chan struct{}, 1)}
}

func (o *outbox) fits(size int) bool { return o.queued == 0 || o.queued+size <= o.limit }

func (o *outbox) push(head, body []byte) bool {
	size := prefixSize + len(head) + len(body)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return false
	}
	if !o.fits(size) {
		o.refused = max(o.refused, size)
		signal(o.wake) // the promised Writable must not depend on a Flush
		return false
	}
	chunk := o.chunkWithRoom(size)
	chunk.B = appendFrame(chunk.B, head, body)
	o.queued += size
	return true
}

// pushMark queues a mark behind all frames, however full the queue is.
func (o *outbox) pushMark(mark [prefixSize]byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.closed {
		chunk := o.chunkWithRoom(len(mark))
		chunk.B = append(chunk.B, mark[:]...)
		o.queued += len(mark)
		signal(o.wake)
	}
}

func (o *outbox) chunkWithRoom(size int) *wire.Buffer {
	if n := len(o.chunks); n > 0 {
		if last := o.chunks[n-1]; cap(last.B)-len(last.B) >= size {
			return last
		}
	}
	chunk := wire.GetBuffer(max(size, chunkSize))
	chunk.B = chunk.B[:0]
	o.chunks = append(o.chunks, chunk)
	return chunk
}

// take hands all chunks to the writer, in exchange for its spent slice.
func (o *outbox) take(spent []*wire.Buffer) []*wire.Buffer {
	clear(spent)
	o.mu.Lock()
	defer o.mu.Unlock()
	taken := o.chunks
	o.chunks = spent[:0]
	return taken
}

// written frees room, and reports whether a refused sender should try again.
// Waiting for half the queue lets it send much for each Writable.
func (o *outbox) written(size int) (writable bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queued -= size
	if o.refused == 0 || o.queued > o.limit/2 || !o.fits(o.refused) {
		return false
	}
	o.refused = 0
	return true
}

func (o *outbox) size() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queued
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	releaseAll(o.chunks)
	o.chunks, o.closed = nil, true
}

func releaseAll(buffers []*wire.Buffer) {
	for _, b := range buffers {
		b.Release()
	}
}

// signal leaves a token in a channel of capacity one.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

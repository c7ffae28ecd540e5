package api

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/mibft/mib/wire"
)

// stalledAfter is how long a client may take nothing before others get its share of the budget.
const stalledAfter = 25 * time.Millisecond

// A parcel is a large read on its way to a client. It goes out through a small
// buffer, so that its memory can be taken back while the client is not reading.
type parcel struct {
	budget *budget

	mu      sync.Mutex
	content *wire.Buffer // nil once dropped
	held    *lease
	touched time.Time
}

// A source reads the ledger, and gives the same bytes each time.
type source struct {
	need int64 // of the budget while it loads
	load func() (*wire.Buffer, error)
}

func (b *budget) pack(ctx context.Context, from source, patience time.Duration) (p *parcel, size int, err error) {
	held, err := b.take(ctx, from.need, patience)
	if err != nil {
		return nil, 0, err
	}
	content, err := from.load()
	if err != nil {
		held.release()
		return nil, 0, err
	}
	held.shrink(int64(cap(content.B)))
	p, size = &parcel{budget: b, content: content, held: held, touched: time.Now()}, len(content.B)
	b.parcels.Store(p, nil)
	return p, size, nil
}

// read reports false if the parcel has been dropped.
func (p *parcel) read(into []byte, offset int) (int, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.content == nil {
		return 0, false
	}
	p.touched = time.Now()
	return copy(into, p.content.B[offset:]), true
}

func (p *parcel) drop() { p.dropIfIdle(0) }

func (p *parcel) dropIfIdle(idle time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.content == nil || time.Since(p.touched) < idle {
		return
	}
	p.content.Release()
	p.content = nil
	p.held.release()
	p.budget.parcels.Delete(p)
}

// reclaim drops the parcels of stalled clients until a wait for the budget ends.
func (b *budget) reclaim(waiting context.Context) {
	for {
		if b.reclaiming.TryLock() { // one waiter can sweep for all
			for p := range b.parcels.Range {
				p.(*parcel).dropIfIdle(stalledAfter)
			}
			b.reclaiming.Unlock()
		}
		select {
		case <-time.After(stalledAfter):
		case <-waiting.Done():
			return
		}
	}
}

// relay sends what a source gives, and reads it again if it was taken back
// meanwhile. It calls begin, with the size, before it first writes.
func (s *service) relay(ctx context.Context, w http.ResponseWriter, from source, patience time.Duration, begin func(size int)) error {
	p, size, err := s.reads.pack(ctx, from, patience)
	if err != nil {
		return err
	}
	defer func() { p.drop() }()
	piece := wire.GetBuffer(min(size, chunkBytes))
	defer piece.Release()
	begin(size)
	s.allowWrite(w, size)
	for sent := 0; sent < size; {
		n, kept := p.read(piece.B, sent)
		if !kept {
			again, _, err := s.reads.pack(ctx, from, streamPatience)
			if err != nil {
				return err
			}
			p = again
			s.allowWrite(w, size-sent)
			continue
		}
		if sent += n; sent == size {
			p.drop()
		}
		if _, err := w.Write(piece.B[:n]); err != nil {
			return context.Canceled // the client has gone, which is no failure of the replica
		}
	}
	return nil
}

// sendBinary answers with what a source gives.
func (s *service) sendBinary(w http.ResponseWriter, r *http.Request, from source) error {
	begun := false
	err := s.relay(r.Context(), w, from, s.limits.briefWait, func(size int) {
		begun = true
		w.Header().Set("Content-Type", binaryType)
		w.Header().Set("Content-Length", strconv.Itoa(size))
	})
	if err != nil && begun {
		panic(http.ErrAbortHandler) // a short body shows against its Content-Length
	}
	return err
}

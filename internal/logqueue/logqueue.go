// Package logqueue keeps a slow or stuck log from holding up whoever writes to it.
//
// Records wait in a bounded queue for one goroutine, which calls the real
// handler. What does not fit is dropped and counted, and the log says so.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	capacity = 1024 // records
	// closePatience is how long the end waits for the handler to take what is queued.
	closePatience = 3 * time.Second
)

// A queue stands between a logger's users and its handler.
type queue struct {
	inner    slog.Handler
	entries  chan entry
	dropped  atomic.Uint64
	reported uint64 // drops that the log has told of

	closing   sync.Once
	closed    chan struct{}
	abandoned atomic.Bool
	done      chan struct{}
}

type entry struct {
	ctx     context.Context
	handler slog.Handler
	record  slog.Record
}

// Wrap returns a logger that never waits, and a function that delivers what is
// queued, unless that takes more than a few seconds, and ends the queue. A logger
// that has a queue already keeps it, for whoever made it to end.
func Wrap(logger *slog.Logger) (queued *slog.Logger, end func()) {
	if _, ok := logger.Handler().(handler); ok {
		return logger, func() {}
	}
	q := &queue{
		inner: logger.Handler(), entries: make(chan entry, capacity),
		closed: make(chan struct{}), done: make(chan struct{}),
	}
	go q.run()
	return slog.New(handler{q.inner, q}), q.close
}

// Dropped counts the records that did not fit a logger's queue, or that its handler failed to write.
func Dropped(logger *slog.Logger) uint64 {
	if h, ok := logger.Handler().(handler); ok {
		return h.queue.dropped.Load()
	}
	return 0
}

func (q *queue) close() {
	q.closing.Do(func() {
		close(q.closed)
		select {
		case <-q.done:
		case <-time.After(closePatience):
			q.abandoned.Store(true)
		}
	})
}

func (q *queue) run() {
	defer close(q.done)
	for !q.abandoned.Load() {
		select {
		case e := <-q.entries:
			q.deliver(e)
		case <-q.closed:
			if len(q.entries) == 0 {
				return
			}
		}
	}
}

func (q *queue) deliver(e entry) {
	if e.handler.Handle(e.ctx, e.record) != nil {
		q.dropped.Add(1)
		return
	}
	// The gap lies after all that was queued.
	dropped := q.dropped.Load()
	if dropped == q.reported || len(q.entries) > 0 || !q.inner.Enabled(e.ctx, slog.LevelWarn) {
		return
	}
	notice := slog.NewRecord(time.Now(), slog.LevelWarn, "log lines were dropped because the log was not read in time", 0)
	notice.AddAttrs(slog.Uint64("lines", dropped-q.reported))
	if q.inner.Handle(e.ctx, notice) == nil {
		q.reported = dropped
	}
}

type handler struct {
	slog.Handler
	queue *queue
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	select {
	case h.queue.entries <- entry{context.WithoutCancel(ctx), h.Handler, record.Clone()}:
	default:
		h.queue.dropped.Add(1)
	}
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}

package api

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

const (
	// pageBytes holds the line of the largest transaction.
	pageBytes = 2 << 20
	// scanBytes is what the ledger holds during a Scan.
	scanBytes = 2 << 20
	// maxEntryOverhead bounds a line without its transaction.
	maxEntryOverhead = 176
	// streamPatience is how long a stream that has begun waits for the read budget.
	streamPatience = time.Minute
)

var errPageFull = errors.New("the page is full")

// A logStream sends the log a page at a time. Between pages it holds no memory,
// and it never holds the ledger while it waits for the client.
type logStream struct {
	*service
	w         http.ResponseWriter
	revoked   <-chan struct{} // closes when the client's token is removed
	next, end uint64
	begun     bool
	midPage   bool // a line may be half sent
}

func (s *service) getLog(w http.ResponseWriter, r *http.Request) error {
	client, err := s.callerOf(r)
	if err != nil {
		return err
	}
	state := s.ledger.State()
	q := parseQuery(r)
	from := q.number("from", state.FirstIndex)
	limit := q.number("limit", types.DefaultLogLimit)
	follow := q.flag("follow", false)
	switch {
	case q.err != nil:
		return q.err
	case limit < 1 || limit > types.MaxLogLimit:
		return refuse(http.StatusBadRequest, "limit must be 1 to %d; read on with from, or use follow=true", types.MaxLogLimit)
	case from < state.FirstIndex:
		return ledger.ErrPruned
	}
	stream := logStream{service: s, w: w, revoked: client.revoked, next: from, end: from + min(limit, math.MaxUint64-from)}
	switch {
	case r.Method == http.MethodHead:
		stream.end = from
	case !follow:
		stream.end = min(stream.end, state.Head.End())
	default:
		defer s.followers.Add(-1)
		if s.followers.Add(1) > s.limits.followers {
			return refuse(http.StatusTooManyRequests, "this replica has its limit of %d followers; follow another replica", s.limits.followers)
		}
		if !q.has("limit") {
			stream.end = math.MaxUint64
		}
	}
	err = stream.run(r.Context())
	if err != nil && stream.begun {
		stream.abort(err)
	}
	return err
}

func (l *logStream) run(ctx context.Context) error {
	for l.next < l.end {
		select {
		case <-l.revoked:
			return errRevoked
		default:
		}
		changed := l.ledger.Changed()
		state := l.ledger.State()
		if available := min(l.end, state.Head.End()); l.next < available {
			if err := l.sendPage(ctx, available); err != nil {
				return err
			}
			continue
		}
		if err := l.send(nil); err != nil {
			return err
		}
		select {
		case <-changed:
		case <-l.retired:
			return errNotMember
		case <-l.revoked:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return l.send(nil)
}

func (l *logStream) sendPage(ctx context.Context, end uint64) error {
	patience := l.limits.briefWait
	if l.begun {
		patience = streamPatience
	}
	// The first reading fixes where the page ends, so that another gives the same bytes.
	from := l.next
	load := func() (page *wire.Buffer, err error) {
		page, end, err = l.readPage(from, end)
		return page, err
	}
	if err := l.relay(ctx, l.w, source{pageBytes + scanBytes, load}, patience, func(int) { l.begin(); l.midPage = true }); err != nil {
		return err
	}
	l.next, l.midPage = end, false
	return l.send(nil)
}

// readPage returns as many lines as fit, and the index after them.
func (l *logStream) readPage(from, end uint64) (page *wire.Buffer, next uint64, err error) {
	page = wire.GetBuffer(pageBytes)
	page.B, next = page.B[:0], from
	chain := l.members().Chain
	err = l.ledger.Scan(from, int(min(end-from, types.MaxLogLimit)), func(index, height uint64, id *block.ID, tx []byte) error {
		if len(page.B)+maxEntryOverhead+base64.StdEncoding.EncodedLen(len(tx)) > pageBytes {
			return errPageFull
		}
		page.B, next = appendEntry(page.B, index, height, id, tx, membership.HasPrefix(tx) && chain.Marks(height, tx)), index+1
		return nil
	})
	if err != nil && !errors.Is(err, errPageFull) {
		page.Release()
		return nil, from, err
	}
	return page, next, nil
}

func (l *logStream) begin() {
	if !l.begun {
		l.w.Header().Set("Content-Type", "application/x-ndjson")
		l.w.Header().Set("X-Accel-Buffering", "no") // or nginx holds the lines back
		l.begun = true
	}
}

// send writes and flushes, after the header if that is still due.
func (l *logStream) send(data []byte) error {
	l.begin()
	if l.write(l.w, data) != nil || http.NewResponseController(l.w).Flush() != nil {
		return context.Canceled // the client has gone, which is no failure of the replica
	}
	return nil
}

// abort ends a stream so that it cannot pass for a complete one: a line with
// the cause, and then no closing chunk.
func (l *logStream) abort(cause error) {
	if line, err := json.Marshal(l.explain(cause).body()); err == nil {
		if l.midPage {
			line = append([]byte{'\n'}, line...)
		}
		_ = l.send(append(line, '\n'))
	}
	panic(http.ErrAbortHandler)
}

// appendEntry appends an types.Entry and a newline without allocating.
func appendEntry(dst []byte, index, height uint64, id *block.ID, tx []byte, control bool) []byte {
	dst = append(dst, `{"index":`...)
	dst = strconv.AppendUint(dst, index, 10)
	dst = append(dst, `,"height":`...)
	dst = strconv.AppendUint(dst, height, 10)
	dst = append(dst, `,"id":"`...)
	dst = hex.AppendEncode(dst, id[:])
	dst = append(dst, `","tx":"`...)
	dst = base64.StdEncoding.AppendEncode(dst, tx)
	if control {
		return append(dst, "\",\"control\":true}\n"...)
	}
	return append(dst, "\"}\n"...)
}

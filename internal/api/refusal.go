package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// A handler returns an error only if it has written nothing.
type handler func(http.ResponseWriter, *http.Request) error

// A refusal is an error that knows its answer.
type refusal struct {
	status     int
	code       string
	message    string
	retryAfter time.Duration // for 429 and 503; at least a second is sent
}

func (r *refusal) Error() string { return r.message }

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, message: fmt.Sprintf(format, args...)}
}

func (r *refusal) withCode(code string) *refusal {
	r.code = code
	return r
}

func (r *refusal) body() types.Error { return types.Error{Error: r.message, Code: r.code} }

var (
	errMempoolFull = refuse(http.StatusTooManyRequests, "the replica's mempool is full; retry shortly, or use another replica")
	errStopping    = refuse(http.StatusServiceUnavailable, "the replica is stopping; retry on another replica")
)

// serve answers a handler's error.
func (s *service) serve(h handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := s.pace(w, r)
		paced := *r // net/http still needs the original body
		paced.Body = body
		err := h(w, &paced)
		if err == nil {
			return
		}
		// A client that is cut off while it sends sees a reset, not the answer.
		if !body.drain() {
			w.Header().Set("Connection", "close")
		}
		refused := s.explain(err)
		s.refusals.WithLabelValues(strconv.Itoa(refused.status)).Inc()
		switch refused.status {
		case http.StatusTooManyRequests, http.StatusServiceUnavailable:
			w.Header().Set("Retry-After", strconv.Itoa(int(refused.retryAfter/time.Second)+1))
		case http.StatusUnauthorized:
			w.Header().Set("WWW-Authenticate", `Bearer realm="mib"`)
			fallthrough
		default:
			s.proveIdentity(w, r)
		}
		s.writeJSON(w, refused.status, refused.body())
	})
}

// explain turns any error into what the client is told.
func (s *service) explain(err error) *refusal {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused
	}
	switch {
	case errors.Is(err, pipeline.ErrBusy):
		return errMempoolFull
	case errors.Is(err, pipeline.ErrNotMember), errors.Is(err, pipeline.ErrStopped) && s.members().Leaving:
		return errNotMember
	case errors.Is(err, pipeline.ErrStopped), errors.Is(err, ledger.ErrClosed), errors.Is(err, context.Canceled):
		return errStopping
	case errors.Is(err, pipeline.ErrSyncing):
		return refuse(http.StatusServiceUnavailable, "%v", err)
	case errors.Is(err, ErrNotAdmitted):
		return refuse(http.StatusBadRequest, "%v", err).withCode(types.CodeNotAdmitted)
	case errors.Is(err, block.ErrTooManyTxs):
		return refuse(http.StatusRequestEntityTooLarge, "%v; nothing was submitted: send several requests", err)
	case errors.Is(err, block.ErrTxTooLarge): // also what plain text looks like as a batch
		return refuse(http.StatusRequestEntityTooLarge, "%v; nothing was submitted: %s", err, batchFormat)
	case errors.Is(err, block.ErrEmptyTx), errors.Is(err, block.ErrTruncated):
		return refuse(http.StatusBadRequest, "%v; nothing was submitted: %s", err, batchFormat)
	case errors.Is(err, pipeline.ErrTooOld):
		return refuse(http.StatusConflict,
			"since lies before the duplicate window, so a repeat cannot be ruled out and nothing was submitted; "+
				"search /v1/log from that index, and send what is missing with a newer since")
	case errors.Is(err, ledger.ErrPruned):
		state := s.ledger.State()
		return refuse(http.StatusNotFound,
			"this replica retains the log from index %d (height %d) on; start there, or ask a replica with a larger retain_mb",
			state.FirstIndex, state.FirstHeight).withCode(types.CodePruned)
	}
	// The cause may name files, so only the operator sees it.
	s.logFailure(err)
	if errors.Is(err, ledger.ErrCorrupt) {
		return refuse(http.StatusServiceUnavailable,
			"this replica's copy is corrupt; ask another replica, or retry once it has repaired it from its peers").withCode(types.CodeCorrupt)
	}
	return refuse(http.StatusServiceUnavailable, "the replica failed to serve this (its log has the cause); ask another replica")
}

func (s *service) writeJSON(w http.ResponseWriter, status int, value any) {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err) // the shapes in types always encode
	}
	text = append(text, '\n')
	if status != http.StatusUnauthorized {
		s.announceGeneration(w)
	}
	w.Header().Set("Content-Type", jsonType)
	w.Header().Set("Content-Length", strconv.Itoa(len(text)))
	s.allowWrite(w, len(text))
	w.WriteHeader(status)
	_, _ = w.Write(text) // a client that left needs no answer
}

// logFailure logs at most once a second, since clients choose how often it happens.
func (s *service) logFailure(err error) {
	if now := time.Now().Unix(); s.lastFailure.Swap(now) != now {
		s.Logger.Error("cannot serve a request", "error", err)
	}
}

package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/mibft/mib/ledger/block"
)

const (
	firstPause  = 25 * time.Millisecond
	longPause   = time.Second
	maxPatience = 16 // times the stall timeout
)

// verdicts end an operation, but only once f+1 replicas have given the same
// one: a single replica must not be able to fail a call.
var verdicts = []error{ErrUnauthorized, ErrWrongCluster, ErrRejected, ErrTooOld, ErrPruned, ErrNotFound}

// obstacles say nothing about the other replicas, and an impostor can cause one
// at every address that it holds. They end an operation only if n−f have the same.
var obstacles = []error{errUntrusted, ErrUnsupported}

var causes = slices.Concat(verdicts, obstacles)

// An operation is one step, such as a batch or a block, with all its retries.
// It goes in rounds, each of which asks every replica at most once.
type operation struct {
	ctx      context.Context
	finish   func()
	client   *Client
	view     *view // replicas are numbered as in this
	activity activity
	// hasty takes a verdict as soon as it has f+1 voices, though a replica not
	// yet asked might know better.
	hasty bool
	// private asks only the chosen replica in failOver, and takes its word alone.
	private bool

	patience time.Duration
	pause    time.Duration
	voices   map[error]*tally // of this round
	shutOut  block.ReplicaSet // members for whom the client has no token
	last     error
	retained []retention // from the last survey
}

type tally struct {
	replicas block.ReplicaSet
	example  error
}

func (c *Client) begin(ctx context.Context, a activity) *operation {
	return c.beginWithin(ctx, a, c.options.Timeout)
}

func (c *Client) beginWithin(ctx context.Context, a activity, timeout time.Duration) *operation {
	ctx, cancel := context.WithCancelCause(ctx)
	if c.life.Err() != nil {
		cancel(ErrClosed)
	}
	unwatch := context.AfterFunc(c.life, func() { cancel(ErrClosed) })
	stopTimer := func() bool { return false }
	if timeout > 0 {
		stopTimer = time.AfterFunc(timeout, func() { cancel(ErrUnavailable) }).Stop
	}
	c.used.Store(true)
	return &operation{
		ctx: ctx, client: c, view: c.view.Load(), activity: a,
		patience: c.options.StallTimeout, pause: firstPause, voices: make(map[error]*tally),
		finish: func() { unwatch(); stopTimer(); cancel(nil) },
	}
}

func (op *operation) session(replica int) session {
	return session{ctx: op.ctx, client: op.client, view: op.view, replica: replica, patience: op.patience}
}

// failOver runs try against one replica after another until it succeeds.
func (op *operation) failOver(try func(session) error) error {
	for {
		if op.private && op.view.chosen < 0 {
			return errChosenLeft
		}
		roster := op.view.roster
		for _, replica := range roster.order() {
			if op.private && replica != op.view.chosen || roster.held(replica, op.activity) {
				continue
			}
			started := time.Now()
			err := try(op.session(replica))
			if err == nil {
				// Moving on from a slow replica keeps one that answers just in
				// time from setting the pace.
				if time.Since(started) > op.client.options.StallTimeout/4 {
					replica++
				}
				roster.prefer(replica, nil)
				return nil
			}
			if op.ctx.Err() != nil {
				return interrupted(op.ctx, op.last)
			}
			op.record(replica, err)
			if op.view != op.client.view.Load() || op.hasty && op.agreed(verdicts, op.view.cluster.F()+1) != nil {
				break
			}
		}
		if err := op.endRound(); err != nil {
			return err
		}
	}
}

func (op *operation) record(replica int, err error) {
	c := op.client
	op.last = fmt.Errorf("replica %d: %w", replica, err)
	op.view.roster.prefer(replica+1, op.last)
	if errors.Is(err, errStalled) {
		op.patience = max(op.patience, min(2*op.patience, maxPatience*c.options.StallTimeout))
	}
	refused, answered := errors.AsType[*refusal](err)
	if answered && refused.retryAfter > 0 {
		op.view.roster.hold(replica, op.activity, refused.retryAfter)
	}
	if errors.Is(err, errNoToken) {
		op.shutOut.Add(replica)
	}
	for _, verdict := range causes {
		if !errors.Is(err, verdict) || errors.Is(err, errUnproven) {
			continue
		}
		if op.voices[verdict] == nil {
			op.voices[verdict] = &tally{example: err}
		}
		op.voices[verdict].replicas.Add(replica)
	}
	ordinary := answered && (refused.cause != nil || refused.status == http.StatusTooManyRequests)
	if !ordinary && op.view.roster.suspect(replica) {
		level := slog.LevelInfo
		if errors.Is(err, ErrInvalid) {
			level = slog.LevelWarn
		}
		c.options.Logger.Log(op.ctx, level, "replica failed; asking others first", "replica", replica, "error", quote(err.Error()))
	}
}

func (op *operation) verdict() error {
	cluster := op.view.cluster
	return cmp.Or(op.agreed(verdicts, cluster.F()+1), op.agreed(obstacles, cluster.N()-cluster.F()))
}

func (op *operation) agreed(among []error, voices int) error {
	// A client that only a few members admit has no other word to go by.
	voices = min(voices, op.view.cluster.N()-op.shutOut.Count())
	for _, cause := range among {
		if t := op.voices[cause]; t != nil && (t.replicas.Count() >= voices || op.private && op.view.chosen >= 0 && t.replicas.Has(op.view.chosen)) {
			return t.example
		}
	}
	return nil
}

// renew moves on to the client's present view, and reports whether that is a new one.
func (op *operation) renew() bool {
	present := op.client.view.Load()
	if present == op.view {
		return false
	}
	op.view, op.shutOut = present, block.ReplicaSet{}
	clear(op.voices)
	return true
}

// endRound returns the round's verdict, or pauses before the next round.
func (op *operation) endRound() error {
	if op.renew() {
		return nil
	}
	verdict := op.verdict()
	clear(op.voices)
	if verdict != nil {
		return verdict
	}
	pause := op.pause/2 + rand.N(op.pause/2)
	op.pause = min(2*op.pause, longPause)
	if !sleep(op.ctx, pause) {
		return interrupted(op.ctx, op.last)
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// interrupted explains an ended context. The last failure is only quoted, so
// that one replica's word does not pass errors.Is.
func interrupted(ctx context.Context, last error) error {
	cause := context.Cause(ctx)
	if !errors.Is(cause, ErrClosed) && !errors.Is(cause, ErrUnavailable) && !errors.Is(cause, ctx.Err()) {
		cause = fmt.Errorf("%w: %w", ctx.Err(), cause)
	}
	if last == nil {
		return cause
	}
	return fmt.Errorf("%w (last failure: %s)", cause, quote(last.Error()))
}

package api

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"io"
	"net/http"
	"runtime/pprof"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
	"github.com/mibft/mib/wire"
)

const (
	lengthBytes = 4
	batchFormat = "the body of /v1/txs is transactions of 1 byte to 1 MiB, each after its 4-byte big-endian length"
	// firstChunkedBytes is the first reservation for a body of unknown length.
	firstChunkedBytes = 16 << 10
)

// A bodyShape is what a route expects of its body.
type bodyShape struct {
	prefix          int // bytes to leave free before it
	max             int
	empty, tooLarge error
}

var (
	singleBody = bodyShape{
		prefix:   lengthBytes,
		max:      block.MaxTxSize,
		empty:    refuse(http.StatusBadRequest, "the transaction is empty; send 1 byte to 1 MiB as the request body"),
		tooLarge: refuse(http.StatusRequestEntityTooLarge, "the transaction is too large: the limit is 1 MiB (%d bytes); split it, or submit its hash", block.MaxTxSize),
	}
	batchBody = bodyShape{
		max:      pipeline.MaxSubmissionBytes,
		empty:    refuse(http.StatusBadRequest, "the body is empty; %s", batchFormat),
		tooLarge: refuse(http.StatusRequestEntityTooLarge, "the body is too large: the limit is %d bytes; send several requests", pipeline.MaxSubmissionBytes),
	}
	errUnsentResults = refuse(http.StatusTooManyRequests, "too many answers wait for slow clients; retry shortly")

	sourceSeed  = maphash.MakeSeed()
	ingestLabel = pprof.WithLabels(context.Background(), pprof.Labels("stage", "ingest"))
)

func (s *service) postTx(w http.ResponseWriter, r *http.Request) error {
	pprof.SetGoroutineLabels(ingestLabel)
	defer pprof.SetGoroutineLabels(context.Background())
	done, err := s.submit(r, &singleBody)
	if err != nil {
		return err
	}
	s.answerOne(w, done)
	return nil
}

func (s *service) postTxs(w http.ResponseWriter, r *http.Request) error {
	pprof.SetGoroutineLabels(ingestLabel)
	defer pprof.SetGoroutineLabels(context.Background())
	done, err := s.submit(r, &batchBody)
	if err != nil {
		return err
	}
	s.unsentResults.Add(int64(len(done.ids)))
	defer s.unsentResults.Add(-int64(len(done.ids)))
	if accepts(r, types.PositionsMediaType) {
		s.answerBinary(w, done)
	} else {
		s.answerJSON(w, done)
	}
	return nil
}

func (s *service) submit(r *http.Request, shape *bodyShape) (outcome, error) {
	q := parseQuery(r)
	options := pipeline.SubmitOptions{
		NoWait: !q.flag("wait", true), Since: q.number("since", 0), HasSince: q.has("since"),
		Ordered: q.flag(types.FeatureOrdered, false), Private: q.flag(types.FeaturePrivate, false),
		Source: maphash.String(sourceSeed, r.RemoteAddr) | 1, // one for each connection, and never 0
	}
	if q.err != nil {
		return outcome{}, q.err
	}
	if s.unsentResults.Load() > s.limits.unsentResults {
		return outcome{}, errUnsentResults
	}
	client, err := s.callerOf(r)
	if err == nil {
		err = client.charge(nil)
	}
	if err != nil {
		return outcome{}, err
	}
	head := s.ledger.State().Head
	submission, err := s.receive(r, shape)
	if err != nil {
		return outcome{}, err
	}
	if shape.prefix > 0 {
		binary.BigEndian.PutUint32(submission.Body(), uint32(len(submission.Body())-lengthBytes))
	}
	if err := client.charge(submission.Body()); err != nil {
		submission.Cancel()
		return outcome{}, err
	}
	if err := s.Admit.Check(r.Context(), s.Backend, submission); err != nil {
		return outcome{}, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.limits.commitWait)
	defer cancel()
	ids, positions, err := submission.Submit(ctx, options)
	if errors.Is(err, context.DeadlineExceeded) {
		err = refuse(http.StatusServiceUnavailable,
			"not committed within %v, though it may be later; check the peers in /v1/status and retry, which is safe", s.limits.commitWait)
	}
	return outcome{ids, positions, head.End()}, err
}

// receive reads a body straight into the mempool.
func (s *service) receive(r *http.Request, shape *bodyShape) (Submission, error) {
	switch {
	case r.ContentLength < 0:
		return s.receiveChunked(r.Body, shape)
	case r.ContentLength == 0:
		return nil, shape.empty
	case r.ContentLength > int64(shape.max):
		return nil, shape.tooLarge
	}
	submission, err := s.Backend.Reserve(shape.prefix + int(r.ContentLength))
	if err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(r.Body, submission.Body()[shape.prefix:]); err != nil {
		submission.Cancel()
		return nil, brokenBody(err)
	}
	return submission, nil
}

// receiveChunked grows its reservation with the body, so that a small body of
// unknown length does not take the room of the largest.
func (s *service) receiveChunked(body io.Reader, shape *bodyShape) (Submission, error) {
	limit := shape.prefix + shape.max
	submission, err := s.Backend.Reserve(firstChunkedBytes)
	if err != nil {
		return nil, err
	}
	filled := shape.prefix
	for err == nil {
		var n int
		switch room := submission.Body()[filled:]; {
		case len(room) > 0:
			n, err = body.Read(room)
			filled += n
		case filled < limit:
			submission, err = s.enlarge(submission, min(4*filled, limit))
			if err != nil {
				return nil, err
			}
		default:
			if n, err = body.Read(make([]byte, 1)); n > 0 {
				submission.Cancel()
				return nil, shape.tooLarge
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		submission.Cancel()
		return nil, brokenBody(err)
	}
	if filled == shape.prefix {
		submission.Cancel()
		return nil, shape.empty
	}
	submission.Truncate(filled)
	return submission, nil
}

// enlarge moves a submission to a larger reservation. The old one ends first,
// since a small mempool would never have room for both.
func (s *service) enlarge(old Submission, size int) (Submission, error) {
	received := wire.CopyBuffer(old.Body())
	defer received.Release()
	old.Cancel()
	larger, err := s.Backend.Reserve(size)
	if err != nil {
		return nil, err
	}
	copy(larger.Body(), received.B)
	return larger, nil
}

package api

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
)

const idBytes = len(block.ID{})

// await calls done at once and after each change of the ledger, until it
// reports true or the brief wait is over.
func (s *service) await(ctx context.Context, done func() bool) {
	timeout := time.NewTimer(s.limits.briefWait)
	defer timeout.Stop()
	for {
		changed := s.ledger.Changed()
		if done() {
			return
		}
		select {
		case <-changed:
		case <-timeout.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

// reached reports whether the ledger's head is far enough, or becomes so in a brief wait.
func (s *service) reached(ctx context.Context, wait bool, enough func(head block.Header) bool) (head block.Header, ok bool) {
	s.await(ctx, func() bool {
		head = s.ledger.State().Head
		ok = enough(head)
		return ok || !wait
	})
	return head, ok
}

// requestedHeight returns the height in the path, once the ledger has that block.
func (s *service) requestedHeight(r *http.Request) (uint64, error) {
	q := parseQuery(r)
	height, wait := q.pathNumber("height"), q.flag("wait", false)
	if q.err != nil {
		return 0, q.err
	}
	if height == 0 {
		return 0, refuse(http.StatusNotFound, "heights start at 1")
	}
	if head, ok := s.reached(r.Context(), wait, func(head block.Header) bool { return height <= head.Height }); !ok {
		return 0, refuse(http.StatusNotFound, "no block %d yet: this replica is at height %d", height, head.Height).withCode(types.CodeNotYet)
	}
	return height, nil
}

// certified returns a stored block's header with its certificate, which arrives a little after it.
func (s *service) certified(ctx context.Context, height uint64) (header block.Header, certificate block.Certificate, err error) {
	s.await(ctx, func() bool {
		header, certificate, err = s.ledger.Header(height)
		return err != nil || len(certificate) > 0
	})
	if err == nil && len(certificate) == 0 {
		err = refuse(http.StatusServiceUnavailable, "block %d is committed, but its certificate has not arrived; retry shortly", height).
			withCode(types.CodeUncertified)
	}
	return header, certificate, err
}

func (s *service) getBlock(w http.ResponseWriter, r *http.Request) error {
	height, err := s.requestedHeight(r)
	if err != nil {
		return err
	}
	header, certificate, err := s.certified(r.Context(), height)
	if err != nil {
		return err
	}
	shape := types.FromHeader(&header)
	s.writeJSON(w, http.StatusOK, types.Block{
		Height: height, Hash: shape.Hash, Header: shape, Certificate: types.FromCertificate(certificate),
	})
	return nil
}

// leaseForBlock takes from the read budget for the requested block, by its number of transactions.
func (s *service) leaseForBlock(r *http.Request, bytes func(count int64) int64) (uint64, *lease, error) {
	height, err := s.requestedHeight(r)
	if err != nil {
		return 0, nil, err
	}
	header, _, err := s.ledger.Header(height)
	if err != nil {
		return 0, nil, err
	}
	held, err := s.reads.take(r.Context(), bytes(int64(header.Count)), s.limits.briefWait)
	return height, held, err
}

func (s *service) getBody(w http.ResponseWriter, r *http.Request) error {
	cluster := s.Replica.Cluster
	height, held, err := s.leaseForBlock(r, func(count int64) int64 {
		return min(count*(lengthBytes+block.MaxTxSize), int64(cluster.N)*int64(cluster.MaxBatchBytes))
	})
	if err != nil {
		return err
	}
	defer held.release()
	body, err := s.ledger.Body(height)
	if err != nil {
		return err
	}
	defer body.Release()
	held.shrink(int64(cap(body.B)))
	w.Header().Set("Content-Type", binaryType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body.B)))
	_ = s.write(w, body.B) // a short body shows against its Content-Length
	return nil
}

func (s *service) getIDs(w http.ResponseWriter, r *http.Request) error {
	height, held, err := s.leaseForBlock(r, func(count int64) int64 { return count * int64(idBytes) })
	if err != nil {
		return err
	}
	defer held.release()
	ids, err := s.ledger.IDs(height)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", binaryType)
	w.Header().Set("Content-Length", strconv.Itoa(len(ids)*idBytes))
	out := s.beginAnswer(w, http.StatusOK, len(ids)*idBytes)
	for i := 0; i < len(ids) && out.makeRoom(idBytes); i++ {
		out.data = append(out.data, ids[i][:]...)
	}
	out.finish()
	return nil
}

func (s *service) getTx(w http.ResponseWriter, r *http.Request) error {
	var id types.Hash
	if err := id.UnmarshalText([]byte(r.PathValue("id"))); err != nil {
		return refuse(http.StatusBadRequest, "the id is a transaction's BLAKE3-256: %v", err)
	}
	position, found, err := s.Backend.Find(r.Context(), id)
	if err != nil {
		return err
	}
	if !found {
		return refuse(http.StatusNotFound, "not among the last %d committed transactions; for older ones, search /v1/log", s.Replica.Cluster.DuplicateWindow)
	}
	s.writeJSON(w, http.StatusOK, types.Result{ID: id, Index: position.Index, Height: position.Height})
	return nil
}

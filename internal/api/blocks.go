package api

import (
	"context"
	"net/http"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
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
		case <-s.retired:
			return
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

// requestedHeader returns the header of the block in the path.
func (s *service) requestedHeader(r *http.Request) (block.Header, error) {
	height, err := s.requestedHeight(r)
	if err != nil {
		return block.Header{}, err
	}
	header, _, err := s.ledger.Header(height)
	return header, err
}

func (s *service) getBody(w http.ResponseWriter, r *http.Request) error {
	header, err := s.requestedHeader(r)
	if err != nil {
		return err
	}
	generation := s.members().Chain.At(header.Height)
	return s.sendBinary(w, r, source{
		need: min(int64(header.Count)*(lengthBytes+block.MaxTxSize), types.MaxBodyBytes(generation)),
		load: func() (*wire.Buffer, error) { return s.ledger.Body(header.Height) },
	})
}

func (s *service) getIDs(w http.ResponseWriter, r *http.Request) error {
	header, err := s.requestedHeader(r)
	if err != nil {
		return err
	}
	return s.sendBinary(w, r, source{need: 2 * int64(header.Count) * int64(idBytes), load: func() (*wire.Buffer, error) {
		ids, err := s.ledger.IDs(header.Height)
		if err != nil {
			return nil, err
		}
		joined := wire.GetBuffer(len(ids) * idBytes)
		for i := range ids {
			copy(joined.B[i*idBytes:], ids[i][:])
		}
		return joined, nil
	}})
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
		return refuse(http.StatusNotFound, "not among the last %d committed transactions; for older ones, search /v1/log", s.Replica.Cluster.DuplicateWindow).
			withCode(types.CodeUnknownID)
	}
	s.writeJSON(w, http.StatusOK, types.Result{ID: id, Index: position.Index, Height: position.Height})
	return nil
}

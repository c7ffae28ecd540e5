package api

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
)

// A recorder is a Backend that takes its member's control records.
type recorder interface {
	SubmitRecord(ctx context.Context, record []byte) (pipeline.Position, error)
}

func (s *service) getCard(w http.ResponseWriter, _ *http.Request) error {
	members := s.members()
	if members.Self < 0 {
		return errNotMember
	}
	card, err := s.Replica.OwnCard()
	if present := members.Chain.Latest().Charter; present != nil {
		card, err = present.Cards[members.Self], nil
	}
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write(config.CardTOML(&card))
	return nil
}

func (s *service) getChange(w http.ResponseWriter, r *http.Request) error {
	id, err := strconv.ParseUint(r.PathValue("change"), 10, 64)
	if err != nil {
		return refuse(http.StatusBadRequest, "a change is a whole number, as mib member list shows it")
	}
	members := s.members()
	at := slices.IndexFunc(members.Changes, func(p membership.Progress) bool { return p.ID == id })
	if made := slices.IndexFunc(members.Chain.All()[1:], func(g *membership.Generation) bool { return g.Change == id }); made >= 0 {
		return refuse(http.StatusGone, "change %d has been carried out, and made generation %d", id, made+1)
	} else if at < 0 {
		return refuse(http.StatusNotFound, "change %d is not open: it is void, or was proposed before this replica started from a checkpoint; see mib member list, or propose it again", id)
	}
	s.writeJSON(w, http.StatusOK, types.OpenChange{
		Change: describeChanges(&members)[at], Generation: members.Chain.Latest().Number, Charter: members.Changes[at].Charter.Append(nil),
	})
	return nil
}

// postRecord needs no more than a client's token, since only the member can sign.
func (s *service) postRecord(w http.ResponseWriter, r *http.Request) error {
	backend, ok := s.Backend.(recorder)
	if !ok {
		return errNotMember
	}
	if r.ContentLength < 1 || r.ContentLength > block.MaxTxSize {
		return refuse(http.StatusBadRequest, "send one control record of up to 1 MiB with its Content-Length, as mib member does")
	}
	held, err := s.reads.take(r.Context(), r.ContentLength, s.limits.briefWait)
	if err != nil {
		return err
	}
	defer held.release()
	record := make([]byte, r.ContentLength)
	if _, err := io.ReadFull(r.Body, record); err != nil {
		return refuse(http.StatusBadRequest, "the record did not arrive whole")
	}
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout/2)
	defer cancel()
	position, err := backend.SubmitRecord(ctx, record)
	switch {
	case err == nil:
		s.writeJSON(w, http.StatusOK, types.Result{ID: block.TxID(record), Index: position.Index, Height: position.Height})
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return refuse(http.StatusServiceUnavailable, "the record is not committed yet, and may still be; send it again")
	case errors.Is(err, pipeline.ErrNotMember):
		return errNotMember
	case ctx.Err() != nil || errors.Is(err, pipeline.ErrBusy) || errors.Is(err, pipeline.ErrStopped):
		return err
	}
	return refuse(http.StatusConflict, "the record would have no effect, and was not submitted: %v", err)
}

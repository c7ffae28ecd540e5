package api

import (
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/pipeline"
	"github.com/mibft/mib/wire"
)

const (
	jsonType   = "application/json"
	binaryType = "application/octet-stream"
	// maxResultBytes bounds one result in JSON with the punctuation around it.
	maxResultBytes = 160
)

// An outcome is what became of a submission. It has no positions if the client did not wait.
type outcome struct {
	ids       []block.ID
	positions []pipeline.Position
	before    uint64 // the log's length when the submission arrived
}

func (o outcome) status() int {
	if o.positions == nil {
		return http.StatusAccepted
	}
	return http.StatusOK
}

// appendResult appends a types.Result by hand: encoding/json would allocate for each.
func (o outcome) appendResult(dst []byte, i int) []byte {
	dst = append(dst, `{"id":"`...)
	dst = hex.AppendEncode(dst, o.ids[i][:])
	if o.positions == nil {
		return append(dst, `"}`...)
	}
	dst = append(dst, `","index":`...)
	dst = strconv.AppendUint(dst, o.positions[i].Index, 10)
	dst = append(dst, `,"height":`...)
	dst = strconv.AppendUint(dst, o.positions[i].Height, 10)
	if o.positions[i].Index < o.before {
		dst = append(dst, `,"repeat":true`...)
	}
	return append(dst, '}')
}

func (s *service) answerOne(w http.ResponseWriter, o outcome) {
	w.Header().Set("Content-Type", jsonType)
	out := s.beginAnswer(w, o.status(), maxResultBytes)
	out.data = append(o.appendResult(out.data, 0), '\n')
	out.finish()
}

func (s *service) answerJSON(w http.ResponseWriter, o outcome) {
	w.Header().Set("Content-Type", jsonType)
	out := s.beginAnswer(w, o.status(), len(o.ids)*maxResultBytes)
	out.data = append(out.data, `{"results":[`...)
	for i := 0; i < len(o.ids) && out.makeRoom(maxResultBytes); i++ {
		if i > 0 {
			out.data = append(out.data, ',')
		}
		out.data = o.appendResult(out.data, i)
	}
	out.data = append(out.data, "]}\n"...)
	out.finish()
}

func (s *service) answerBinary(w http.ResponseWriter, o outcome) {
	size := len(o.positions) * types.PositionSize
	w.Header().Set("Content-Type", types.PositionsMediaType)
	w.Header().Set("Content-Length", strconv.Itoa(size))
	w.Header().Set(types.CommittedHeader, strconv.FormatUint(o.before, 10))
	out := s.beginAnswer(w, o.status(), size)
	for i := 0; i < len(o.positions) && out.makeRoom(types.PositionSize); i++ {
		out.data = types.AppendPosition(out.data, o.positions[i].Index, o.positions[i].Height)
	}
	out.finish()
}

// An answerWriter sends an answer of any size through one pooled chunk.
type answerWriter struct {
	w      http.ResponseWriter
	buffer *wire.Buffer
	data   []byte // not yet written
}

// beginAnswer starts an answer of about size bytes. The caller must finish it.
func (s *service) beginAnswer(w http.ResponseWriter, status, size int) answerWriter {
	s.allowWrite(w, size)
	w.WriteHeader(status)
	buffer := wire.GetBuffer(min(size+maxResultBytes, chunkBytes))
	return answerWriter{w: w, buffer: buffer, data: buffer.B[:0]}
}

// makeRoom readies data for size more bytes, and reports false if the client has gone.
func (a *answerWriter) makeRoom(size int) bool {
	if len(a.data)+size <= cap(a.data) {
		return true
	}
	_, err := a.w.Write(a.data)
	a.data = a.data[:0]
	return err == nil
}

func (a *answerWriter) finish() {
	_, _ = a.w.Write(a.data) // a client that left needs no answer
	a.buffer.Release()
}

// accepts reports whether the request's Accept header names a media type.
func accepts(r *http.Request, mediaType string) bool {
	for _, header := range r.Header.Values("Accept") {
		for item := range strings.SplitSeq(header, ",") {
			name, _, _ := strings.Cut(item, ";")
			if strings.EqualFold(strings.TrimSpace(name), mediaType) {
				return true
			}
		}
	}
	return false
}

package quic

import (
	"context"
	"errors"
	"sync"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"golang.org/x/time/rate"
)

const (
	answerBytesPerSecond = 2 << 20
	// Every answer is charged this much more, which limits their number too.
	inquiryCharge = 64 << 10
)

var errTooManyInquiries = errors.New("too many inquiries; ask again later")

// allowance is what inquiries may cost. Each peer has its own, and all others
// share one, so that strangers cannot use up a member's.
type allowance struct {
	mu    sync.Mutex // held while an answer is made, so that each is paid before the next
	bytes *rate.Limiter
}

func newAllowance() *allowance {
	return &allowance{bytes: rate.NewLimiter(answerBytesPerSecond, maxAnswer)}
}

// spend makes an answer unless the allowance is used up. The last one may overdraw it.
func (a *allowance) spend(answer func() []byte) ([]byte, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.bytes.AllowN(time.Now(), inquiryCharge) {
		return nil, errTooManyInquiries
	}
	body := answer()
	a.bytes.ReserveN(time.Now(), min(len(body), maxAnswer))
	return body, nil
}

// answer serves the connection of an inquiry.
func (t *Transport) answer(conn *quicgo.Conn, question []byte) {
	ctx, cancel := context.WithTimeout(t.ctx, inquiryTimeout)
	defer cancel()
	defer closeWith(ctx, conn)()
	payer := t.strangers
	if replica, err := t.identity.replicaOf(conn.ConnectionState().TLS); err == nil {
		payer = t.peers[replica].inquiries
	}
	answer, err := payer.spend(func() []byte { return t.config.Answer(question) })
	if err == nil {
		err = writeAnswer(conn, answer)
	}
	if err != nil {
		_ = conn.CloseWithError(codeRefused, err.Error()) // it never fails
	}
	<-conn.Context().Done() // the asker closes once it has the answer
}

// writeAnswer sends one frame, without copying its body.
func writeAnswer(conn *quicgo.Conn, answer []byte) error {
	stream, err := conn.OpenUniStream()
	if err != nil {
		return err
	}
	if _, err := stream.Write(appendPrefix(nil, len(answer))); err != nil {
		return err
	}
	_, err = stream.Write(answer)
	return err
}

package founding

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/wire"
)

// Receive takes a frame from an authenticated peer, and keeps nothing of it. It
// ignores the other kinds of message, which a member that is done also sends.
func (f *Founding) Receive(from int, frame []byte) {
	var m wire.Message
	if _, err := m.Decode(frame); err != nil || !m.Kind.Founding() || int(m.Proposer) >= f.n {
		return
	}
	l, dealer := &f.members[from].link, int(m.Proposer)
	repeated := *l.heard.of(m.Kind)
	*l.heard.of(m.Kind) = true
	switch {
	case m.Kind == wire.KindWantDealing:
		l.wanted.Add(dealer)
	case f.complete():
	case m.Kind == wire.KindDealing && l.asked && l.awaited == dealer:
		f.onAnswer(from, dealer, m.Body)
	case m.Kind == wire.KindComplaint:
		if l.complained.Add(dealer) {
			f.onComplaint(from, dealer, m.Body)
		}
	case repeated:
	case m.Kind == wire.KindFounded:
		f.onCertificate(from, m.Body)
	case f.certificate != nil:
	case m.Kind == wire.KindDealing && dealer == from:
		f.onDealing(from, m.Body)
	case m.Kind == wire.KindSetSignature:
		f.onVote(from, m.Body)
	}
}

func (f *Founding) blame(member int, format string, args ...any) {
	if m := &f.members[member]; m.problem == "" {
		m.problem = fmt.Sprintf(format, args...)
	}
}

func (f *Founding) onDealing(dealer int, data []byte) {
	if held := f.dealings[dealer]; held != nil {
		if !bytes.Equal(held.Bytes, data) {
			f.blame(dealer, "replica %d has sent two different dealings", dealer)
		}
		return
	}
	m := &f.members[dealer]
	if m.complaint != nil {
		return // the complaint has made this member's shares from it public
	}
	d, err := f.session.Check(dealer, slices.Clone(data))
	if err != nil {
		f.blame(dealer, "the dealing of replica %d %v", dealer, err)
		return
	}
	if m.complaint = d.Complaint(f.self, f.key); m.complaint != nil {
		f.blame(dealer, badShares, dealer, f.self)
		return
	}
	f.dealings[dealer] = d
	for complainer, complaint := range m.accusations {
		if complaint != nil {
			f.judge(complainer, d, complaint)
		}
	}
	f.advance()
}

const badShares = "the dealing of replica %d gives replica %d bad shares"

// onComplaint keeps a complaint that has overtaken the dealing which it is about.
func (f *Founding) onComplaint(from, dealer int, complaint []byte) {
	if d := f.dealings[dealer]; d != nil {
		f.judge(from, d, complaint)
	} else if len(complaint) == dealing.ComplaintSize {
		m := &f.members[dealer]
		if m.accusations == nil {
			m.accusations = make([][]byte, f.n)
		}
		m.accusations[from] = slices.Clone(complaint)
	}
}

func (f *Founding) judge(complainer int, d *dealing.Dealing, complaint []byte) {
	if d.Convicted(complainer, complaint) {
		f.blame(d.Dealer, badShares, d.Dealer, complainer)
	} else {
		f.blame(complainer, "replica %d complains of replica %d: either falsely, or %[2]d dealt twice", complainer, d.Dealer)
	}
}

func (f *Founding) onVote(from int, data []byte) {
	vote := f.readCertificate(data, f.Charter.Cards[from:from+1])
	if vote == nil {
		f.blame(from, "replica %d has sent an invalid signature", from)
		return
	}
	f.members[from].vote = vote
	f.advance()
}

// onCertificate trusts the set, since this member is among those who signed it.
func (f *Founding) onCertificate(from int, data []byte) {
	c := f.readCertificate(data, f.Charter.Cards)
	if c == nil || f.certificate != nil && !slices.Equal(c.digests, f.certificate.digests) {
		f.blame(from, "replica %d has sent an invalid certificate", from)
		return
	}
	f.certificate, f.members[from].link.informed = c, true
	for dealer, d := range f.dealings {
		if d != nil && d.Digest != c.digests[dealer] {
			f.dealings[dealer], f.signed = nil, false
		}
	}
	f.unsaved = f.unsaved || f.holdsAll()
}

// onAnswer leaves a peer that answers wrongly unasked for the rest of its connection.
func (f *Founding) onAnswer(from, dealer int, data []byte) {
	l := &f.members[from].link
	l.asked = false
	if f.session.Digest(dealer, data) != f.certificate.digests[dealer] {
		l.informed = false
		f.blame(from, "replica %d has passed on a wrong dealing", from)
		return
	}
	if f.dealings[dealer] == nil {
		f.dealings[dealer], _ = f.session.Check(dealer, slices.Clone(data)) // it passed before it was signed
		f.unsaved = f.unsaved || f.holdsAll()
	}
}

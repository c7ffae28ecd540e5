package founding

import "github.com/mibft/mib/wire"

// Flush offers send whatever is due, one message to a frame. What send refuses
// is offered again by the next Flush. Nothing leaves while something is unsaved.
func (f *Founding) Flush(send func(peer int, m *wire.Message) bool) {
	if f.unsaved {
		return
	}
	for peer := range f.members {
		if !f.members[peer].link.connected {
			continue
		}
		o := outlet{&f.members[peer].link, func(kind wire.Kind, dealer int, body []byte) bool {
			return send(peer, &wire.Message{Kind: kind, Proposer: uint8(dealer), Body: body})
		}}
		switch {
		case f.complete():
			f.serve(o)
		case f.certificate != nil:
			f.fetch(o, peer)
		default:
			f.contribute(o)
		}
	}
}

// An outlet sends on one connection.
type outlet struct {
	*link
	send func(kind wire.Kind, dealer int, body []byte) bool
}

func (o outlet) once(kind wire.Kind, dealer int, body func() []byte) {
	if sent := o.sent.of(kind); !*sent {
		*sent = o.send(kind, dealer, body())
	}
}

// greet opens each connection of a member that is not done, and so asks one
// that is for the certificate.
func (f *Founding) greet(o outlet) {
	o.once(wire.KindDealing, f.self, func() []byte { return f.own })
}

func (f *Founding) contribute(o outlet) {
	f.greet(o)
	if f.signed {
		o.once(wire.KindSetSignature, 0, f.members[f.self].vote.encode)
	}
	for dealer := range f.members {
		if complaint := f.members[dealer].complaint; complaint != nil && !o.told.Has(dealer) && o.send(wire.KindComplaint, dealer, complaint) {
			o.told.Add(dealer)
		}
	}
}

// fetch asks each peer for one dealing at a time, starting from the peer's own.
// That spreads the work, and a silent peer holds up nothing.
func (f *Founding) fetch(o outlet, peer int) {
	f.greet(o)
	for step := 0; step < f.n && o.informed && !o.asked; step++ {
		if dealer := (peer + step) % f.n; f.dealings[dealer] == nil {
			o.awaited, o.asked = dealer, o.send(wire.KindWantDealing, dealer, nil)
			return
		}
	}
}

func (f *Founding) serve(o outlet) {
	if o.heard == (kinds{}) {
		return
	}
	o.once(wire.KindFounded, 0, f.certificate.encode)
	for dealer := 0; dealer < f.n && o.wanted != o.served; dealer++ {
		if o.wanted.Has(dealer) && !o.served.Has(dealer) && o.send(wire.KindDealing, dealer, f.dealings[dealer].Bytes) {
			o.served.Add(dealer)
		}
	}
}

package changes

import (
	"bytes"
	"reflect"
	"slices"

	"github.com/mibft/mib/internal/core/founding"
	"github.com/mibft/mib/wire"
)

// startFounder gives a founder its part in generation 0, also once that is done,
// since others may still need the result.
func (h *host) startFounder() (err error) {
	w := h.w
	if !w.founded || h.seat.Chain.Latest().Number > 0 || w.origin.Index(h.key()) < 0 {
		h.founder = nil
	} else if h.founder == nil {
		h.founder, err = founding.New(founding.Config{Cluster: w.cluster, Charter: w.origin.Charter, Secret: people()[h.id].secret}, h.foundingRecord)
	} else {
		for peer := range w.origin.N() {
			h.founder.Disconnected(peer)
		}
	}
	return err
}

// founding reports that the core waits for its keys. One that learns of later generations needs none.
func (h *host) founding() bool { return h.founder != nil && !h.founder.Done() && !h.core.Outdated() }

func (h *host) foundsWith(peer int) bool { return h.founder != nil && peer < h.w.origin.N() }

// found is a turn of a host without keys. The power often fails around its writes.
func (h *host) found() {
	w := h.w
	h.founder.Flush(h.sendFounding) // as with a slow disk
	if record := h.founder.Unsaved(); record != nil {
		crashes := w.now < w.stormEnd() && w.faults > 0 && w.random.IntN(8) == 0
		if !crashes || w.random.IntN(2) == 0 {
			h.foundingRecord = record
		}
		if crashes {
			w.report.FoundingCrashes++
			h.crash(w.upTo(10 * w.step))
			return
		}
		h.founder.Saved()
		h.founder.Flush(h.sendFounding)
	}
	if !h.founder.Done() {
		h.wake(h.core.Inquire())
		return
	}
	w.tracef("host %d has founded", h.id)
	h.endCore() // the core has missed what was said on the links
	h.takeSeat()
}

func (h *host) sendFounding(peer int, m *wire.Message) bool {
	switch w := h.w; {
	case m.Kind == wire.KindComplaint:
		w.fail("secret shares", "host %d opens its share from the correct founder %d", h.id, m.Proposer)
	case m.Kind != wire.KindSetSignature:
	case h.signedSet != nil && !bytes.Equal(h.signedSet, m.Body):
		w.fail("founding", "host %d signs two sets", h.id)
	case len(h.foundingRecord) < w.origin.N()*len(m.Body): // a dealing is longer than a signed set
		w.fail("founding", "host %d signs a set that it has not stored", h.id)
	default:
		h.signedSet = slices.Clone(m.Body)
	}
	return h.Send(peer, wire.LaneBlocks, m.AppendHead(nil), m.Body)
}

// checkFounded holds that all founders get the same keys, and good shares of them.
func (w *world) checkFounded(h *host) {
	public, _, err := h.founder.Keys()
	if w.firstKeys == nil {
		w.firstKeys = public
		w.report.Foundings++
	}
	// A founding needs everybody, so the absentee leaves only now, perhaps without the result.
	if odd := w.all[w.odd]; h != odd && w.needsOdd {
		if w.needsOdd = false; odd.oddity == away {
			w.after(0, func() { odd.crash(0) })
		}
	}
	if err != nil || !reflect.DeepEqual(public, w.firstKeys) {
		w.fail("founding", "host %d has other keys than the first founder (%v)", h.id, err)
	}
}

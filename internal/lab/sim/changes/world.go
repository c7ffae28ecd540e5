package changes

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/lab/sim"
)

// Once the faults are over, all must be done in this time. A checkpoint and the pauses
// between inquiries each take some seconds of it.
const patience = 3 * time.Minute

// person is a host's identity, the same in every run.
type person struct {
	secret ed25519.PrivateKey
	card   charter.Card
}

var people = sync.OnceValue(func() (all []person) {
	for host := range 40 {
		all = append(all, person{chartertest.Secret(host), chartertest.Card(host)})
	}
	return all
})

// Report counts what happened in one run, or in several.
type Report struct {
	Runs, Generations, Retirements, Blocks      int
	Crashes, AimedCrashes, Checkpoints          int
	Convictions, LeaversAsked, LongAbsences     int
	Foundings, FoundingCrashes, SharelessSeats  int
	MidChangeCheckpoints, Recalls, FalseRecalls int
	Forgeries                                   int // dealings that only a proof kept out
}

// Add counts other runs too.
func (r *Report) Add(o Report) {
	sum, other := reflect.ValueOf(r).Elem(), reflect.ValueOf(o)
	for i := range sum.NumField() {
		sum.Field(i).SetInt(sum.Field(i).Int() + other.Field(i).Int())
	}
}

type world struct {
	plan
	random  *rand.Rand
	cluster [32]byte
	origin  *membership.Generation

	now    time.Duration
	events events
	made   uint64

	all        []*host
	links      []*link
	scratch    []byte
	firstKeys  *keys.Public // nil until a founder has them
	needsOdd   bool         // until another founder has them
	mischief   mischief
	signatures map[signed][64]byte // spares verifying
	log        log
	operator   operator
	clients    clients

	report  Report
	failure error
	trace   io.Writer
}

// Run plays the schedule of a seed, and returns the first rule that it breaks. If
// trace is not nil, it gets a line for each block, seat and fault.
func Run(seed uint64, trace io.Writer) (report Report, err error) {
	w := &world{plan: draw(seed), random: rand.New(rand.NewPCG(seed, 0x72756e)), signatures: map[signed][64]byte{}, mischief: mischief{}, trace: trace}
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("no panic", "%v\n%s", cause, debug.Stack())
		}
		for _, h := range w.all {
			h.halt()
		}
		w.report.Runs, w.report.Blocks, w.report.Generations = 1, int(w.log.height()), int(w.log.generation().Number)
		if report = w.report; w.failure != nil {
			err = fmt.Errorf("%w\n%s", w.failure, &w.plan)
		}
	}()
	w.play()
	return
}

func (w *world) play() {
	binary.BigEndian.PutUint64(w.cluster[:], w.seed)
	first := w.charter(0)
	w.origin = membership.Origin(w.cluster, first.Protocol, first.F, first.Parameters, first.SigningKeys(), first)
	w.links, w.needsOdd = make([]*link, w.hosts*w.hosts), w.founded
	w.log.start(w)
	for id := range w.hosts {
		w.all = append(w.all, newHost(w, id))
	}
	for _, h := range w.all {
		if w.founded { // founders start in any order
			h.crash(w.upTo(20 * w.step))
		} else {
			h.boot()
		}
	}
	for range w.faults {
		w.after(w.upTo(w.stormEnd()), w.strike)
	}
	w.after(w.stormEnd()+1, func() {}) // the run lasts that long, also if all is done sooner
	w.operate()
	w.write()
	w.runUntil("the changes are not done", w.stormEnd(), w.changed)
	if w.oddity == interrupted {
		w.runUntil("the founders do not retire", max(w.now, w.stormEnd()), func() bool {
			return !slices.ContainsFunc(w.rosters[0].hosts, func(id int) bool { return id != w.odd && !w.all[id].retired })
		})
	}
	w.all[w.odd].mend()
	w.runUntil("the hosts do not settle", max(w.now, w.stormEnd()), w.settled)
}

func (w *world) runUntil(what string, calm time.Duration, done func() bool) {
	for checked := w.now; w.failure == nil; {
		if len(w.events) == 0 || w.now >= checked+w.step {
			if checked = w.now; done() {
				return
			}
		}
		if len(w.events) == 0 || w.now > calm+patience {
			w.fail("liveness", "%s%s", what, w.describe())
			return
		}
		next := w.events.pop()
		switch w.now = next.at; {
		case next.host != nil && next.host.life != next.life:
		case next.fire != nil:
			next.fire()
		default:
			next.host.queue(input{frame: next.frame})
		}
	}
}

func (w *world) changed() bool { return int(w.log.generation().Number) == len(w.rosters)-1 }

// settled reports whether every leaver has retired, and every member has the whole log.
func (w *world) settled() bool {
	g := w.log.generation()
	for _, h := range w.all {
		switch member := g.Index(h.key()) >= 0; {
		case h.faulty() || !member && h.retired:
		case !member || h.core == nil || h.seat.Chain.Latest().Number != g.Number || h.disk.durable.height < w.log.height():
			return false
		case h.seat.BadShares && w.log.state.BadDealers() == nil: // its complaint is still to come
			return false
		}
	}
	return w.now > w.stormEnd() && w.clients.open == 0 && w.log.height() >= g.First
}

// strike crashes or cuts off some hosts for a while.
func (w *world) strike() {
	crash, length := w.random.IntN(3) > 0, w.upTo(pick[time.Duration](w.random, 3, 30, 200)*w.step)
	for _, id := range w.random.Perm(w.hosts)[:pick(w.random, 1, 1, 2, w.hosts)] {
		if crash {
			w.all[id].crash(length)
		} else {
			w.all[id].cutOff(length)
		}
	}
}

func (w *world) after(delay time.Duration, fire func()) { w.schedule(delay, event{fire: fire}) }

func (w *world) schedule(delay time.Duration, e event) {
	w.made++
	e.at, e.order = w.now+max(delay, 0), w.made
	w.events.push(e)
}

func (w *world) upTo(most time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(most) + 1))
}

// delay is that of a frame or a write. Until the faults are over, a few are long.
func (w *world) delay() time.Duration {
	if w.now < w.stormEnd() && w.random.IntN(100) == 0 {
		return w.upTo(30 * w.step)
	}
	return w.upTo(2 * w.step)
}

func (w *world) hostWith(key charter.Key) *host {
	return w.all[slices.IndexFunc(w.all, func(h *host) bool { return h.key() == key })]
}

func (w *world) fail(rule, format string, args ...any) {
	if w.failure == nil {
		w.failure = &sim.Violation{Rule: rule, At: w.now, Detail: fmt.Sprintf(format, args...)}
	}
}

func (w *world) tracef(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%12v "+format+"\n", append([]any{w.now}, args...)...) // a lost line changes no verdict
	}
}

func (w *world) describe() string {
	text := fmt.Sprintf("\n  the log is at %d in generation %d, with %d open requests", w.log.height(), w.log.generation().Number, w.clients.open)
	for _, change := range w.log.state.Changes() {
		text += fmt.Sprintf("\n  change %d is %s, and waits for %v", change.ID, change.Stage, change.WaitingFor)
	}
	for _, h := range w.all {
		if text += fmt.Sprintf("\n  host %d: %+v, retired %t", h.id, h.disk.durable.extent, h.retired); h.core != nil {
			s := h.core.Stats()
			text += fmt.Sprintf(", generation %d, role %d, stable %d, syncing %t, %d pending", h.seat.Chain.Latest().Number, h.seat.Role, s.Stable, s.Syncing, s.MempoolTxs)
		}
	}
	return text
}

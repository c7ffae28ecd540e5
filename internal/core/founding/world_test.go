package founding

import (
	"flag"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/wire"
)

var schedules = flag.Int("schedules", 8, "seeded schedules for each scenario")

// The last member may be faulty. It runs the correct code, and forge rewrites
// what it sends; nil drops a message.
type forgery func(w *world, to int, m wire.Message) *wire.Message

// world is a founding on a network that delays, reorders between links, refuses
// and drops connections, among members that crash around each write.
type world struct {
	t       testing.TB
	seed    uint64
	random  *rand.Rand
	charter *charter.Charter
	n       int
	forge   forgery
	calm    bool // no more crashes or drops

	running  []*Founding // nil while down
	disks    [][]byte
	linked   [][]bool
	flight   [][][][]byte // frames by sender and receiver
	votes    [][]byte     // what each correct member has been seen to sign
	messages int
}

var testCluster = [32]byte{7}

func newWorld(t testing.TB, seed uint64, c *charter.Charter, forge forgery) *world {
	n := len(c.Cards)
	w := &world{
		t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), charter: c, n: n, forge: forge,
		running: make([]*Founding, n), disks: make([][]byte, n), votes: make([][]byte, n),
	}
	for range n {
		w.linked, w.flight = append(w.linked, make([]bool, n)), append(w.flight, make([][][]byte, n))
	}
	return w
}

// eachSchedule runs a scenario on clusters with f=1 and f=2.
func eachSchedule(t *testing.T, forge forgery, expect func(*world)) {
	charters := []*charter.Charter{
		chartertest.New("beat", chartertest.First(4)...), chartertest.New("mib5", chartertest.First(6)...),
		chartertest.New("beat", chartertest.First(4)...), chartertest.New("beat", chartertest.First(7)...),
	}
	for seed := range *schedules {
		w := newWorld(t, uint64(seed), charters[seed%len(charters)], forge)
		w.storm()
		w.settle()
		expect(w)
	}
}

func (w *world) faulty() int { return w.n - 1 }

func (w *world) isCorrect(i int) bool { return w.forge == nil || i != w.faulty() }

func (w *world) chance(oneIn int) bool { return !w.calm && w.random.IntN(oneIn) == 0 }

func (w *world) start(i int) {
	f, err := New(Config{testCluster, w.charter, chartertest.Secret(i)}, w.disks[i])
	if err != nil {
		w.t.Fatalf("seed %d: starting %d: %v", w.seed, i, err)
	}
	w.running[i] = f
	w.act(i)
}

func (w *world) crash(i int) {
	for peer := range w.n {
		w.cut(i, peer)
	}
	w.running[i] = nil
}

func (w *world) cut(a, b int) {
	if w.linked[a][b] {
		w.linked[a][b], w.linked[b][a], w.flight[a][b], w.flight[b][a] = false, false, nil, nil
		w.running[a].Disconnected(b)
		w.running[b].Disconnected(a)
	}
}

func (w *world) link(a, b int) {
	if a != b && !w.linked[a][b] && w.running[a] != nil && w.running[b] != nil {
		w.linked[a][b], w.linked[b][a] = true, true
		w.running[a].Connected(b)
		w.running[b].Connected(a)
	}
}

// act is a member's turn after an event. It also flushes before it saves, as an
// owner with a slow disk would.
func (w *world) act(i int) {
	f := w.running[i]
	send := func(to int, m *wire.Message) bool { return w.send(i, to, m) }
	f.Flush(send)
	if record := f.Unsaved(); record != nil {
		if w.chance(3) {
			w.crash(i)
			return
		}
		w.disks[i] = record
		if w.chance(4) {
			w.crash(i)
			return
		}
		f.Saved()
		f.Flush(send)
	}
}

func (w *world) send(from, to int, m *wire.Message) bool {
	if w.chance(8) {
		return false
	}
	if !w.isCorrect(from) {
		if m = w.forge(w, to, *m); m == nil {
			return true
		}
	} else if m.Kind == wire.KindSetSignature {
		if w.votes[from] != nil && !slices.Equal(w.votes[from], m.Body) {
			w.t.Fatalf("one signature is violated at seed %d: replica %d signed two sets", w.seed, from)
		}
		if len(w.disks[from]) < w.n*w.running[from].session.Size() {
			w.t.Fatalf("store before signing is violated at seed %d by replica %d", w.seed, from)
		}
		w.votes[from] = m.Body
	}
	w.messages++
	w.flight[from][to] = append(w.flight[from][to], m.Append(nil))
	return true
}

func (w *world) deliver(from, to int) bool {
	queue := &w.flight[from][to]
	if len(*queue) == 0 {
		return false
	}
	frame := (*queue)[0]
	*queue = (*queue)[1:]
	w.running[to].Receive(from, frame)
	clear(frame) // as a pooled buffer is reused
	w.act(to)
	return true
}

// storm stops at a random point, so that the calm finds every stage.
func (w *world) storm() {
	for range w.random.IntN(40 * w.n * w.n) {
		a, b := w.random.IntN(w.n), w.random.IntN(w.n)
		switch {
		case w.running[a] == nil:
			w.start(a)
		case w.chance(20 * w.n * w.n):
			w.crash(a)
		case w.chance(40):
			w.cut(a, b)
		default:
			if w.link(a, b); !w.deliver(b, a) {
				w.act(a)
			}
		}
	}
}

// settle starts and links everybody but the absent, and delivers until all is quiet.
func (w *world) settle(absent ...int) {
	w.calm = true
	for a := range w.n {
		if w.running[a] == nil && !slices.Contains(absent, a) {
			w.start(a)
		}
		for b := range a {
			w.link(a, b)
		}
	}
	for i, f := range w.running {
		if f != nil {
			w.act(i)
		}
	}
	for busy := true; busy; {
		busy = false
		for _, pair := range w.random.Perm(w.n * w.n) {
			busy = w.deliver(pair/w.n, pair%w.n) || busy
		}
	}
}

// done returns the correct members that have finished, and checks their keys.
func (w *world) done() (members []int) {
	var agreed *keys.Public
	for i, f := range w.running {
		if f == nil || !w.isCorrect(i) || !f.Done() {
			continue
		}
		public, secret, err := f.Keys()
		if err != nil || public.Owns(secret) != nil || agreed != nil && !reflect.DeepEqual(public, agreed) {
			w.t.Fatalf("agreement on the keys is violated at seed %d by replica %d (%v)", w.seed, i, err)
		}
		agreed, members = public, append(members, i)
	}
	return members
}

func (w *world) expectAllDone() {
	w.t.Helper()
	done := w.done()
	for i, f := range w.running {
		if f != nil && w.isCorrect(i) && !slices.Contains(done, i) {
			w.t.Fatalf("liveness of the founding is violated at seed %d: replica %d is %v", w.seed, i, f.Progress())
		}
	}
}

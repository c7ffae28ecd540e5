package sim

import (
	"cmp"
	"time"

	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

// The core sends a larger shard on the bulk lane.
const smallShardBytes = 2 << 10

// Only this much of a task varies on a shared machine, as a long one evens out.
const mostVaried = time.Millisecond

// meteredMachine charges all work to processors, at the size that it stands for.
type meteredMachine struct {
	Costs
	w     *world
	hosts []host // by replica

	shared     bool          // all are on one machine, with their clients
	clients    *program      // if shared
	diskFreeAt time.Duration // likewise

	pairBandwidth float64

	scale float64 // real transactions for each simulated one
	// A shard grows by shardScale past what the ciphertext's overhead takes.
	emptyShard int
	shardScale float64

	spent float64 // by the task that is starting
	used  Work
}

// host is the state of one replica's loop.
type host struct {
	*program
	inTurn, recall bool
	owed           float64         // for the inputs of the next turn
	sending        float64         // for the frames of this turn
	addressed      protocol.Set    // in this turn
	linkFreeAt     []time.Duration // by peer, under a pairBandwidth
	afterTurn      []func()        // the pipeline flushes links and disk at the end
}

func newMeteredMachine(w *world, e *Experiment) *meteredMachine {
	m := &meteredMachine{Costs: e.Costs, w: w, hosts: make([]host, w.N), scale: float64(e.Batch) / float64(w.MaxBatch.Txs)}
	shard := func(batchBytes float64) int {
		return (4 + int(batchBytes) + tdh2.Overhead + w.q.Decode() - 1) / w.q.Decode()
	}
	full := float64(w.MaxBatch.Bytes)
	m.emptyShard = shard(0)
	m.shardScale = float64(shard(full*m.scale)-m.emptyShard) / float64(max(1, shard(full)-m.emptyShard))
	m.Slowdown, m.pairBandwidth, m.shared = cmp.Or(m.Slowdown, 1), e.PairBandwidth, e.SharedCores
	cores := &processor{clock: &w.clock, idle: e.Cores}
	if e.SharedCores {
		m.clients = &program{cpu: cores, asleep: e.Cores}
	}
	for i := range m.hosts {
		p := &program{cpu: cores, asleep: max(1, e.Cores/w.N)} // the GOMAXPROCS of mib bench
		if !e.SharedCores {
			p = &program{cpu: &processor{clock: &w.clock, idle: e.Cores}, asleep: e.Cores}
		}
		m.hosts[i] = host{program: p, linkFreeAt: make([]time.Duration, w.N)}
	}
	return m
}

func (m *meteredMachine) shardBytes(simulated int) int {
	if simulated <= m.emptyShard {
		return simulated
	}
	return m.emptyShard + int(float64(simulated-m.emptyShard)*m.shardScale)
}

// bodyBytes is the size that a message's body stands for.
func (m *meteredMachine) bodyBytes(message *wire.Message) int {
	switch kind := message.Kind; {
	case kind.HasShard():
		return m.shardBytes(len(message.Body))
	case kind == wire.KindWhole:
		return m.w.q.Decode() * m.shardBytes(len(message.Body)/m.w.q.Decode())
	case kind == wire.KindProposal || kind == wire.KindHandOver || kind == wire.KindBlocks:
		return int(float64(len(message.Body)) * m.scale)
	}
	return len(message.Body)
}

// each visits the messages of a frame, with the bytes that they stand for.
func (m *meteredMachine) each(data []byte, visit func(message *wire.Message, encoded []byte, bytes int)) {
	var message wire.Message
	for len(data) > 0 {
		rest, err := message.Decode(data)
		if err != nil {
			return
		}
		encoded := data[:len(data)-len(rest)]
		visit(&message, encoded, len(encoded)-len(message.Body)+m.bodyBytes(&message))
		data = rest
	}
}

func (m *meteredMachine) weigh(messages []byte) (total int) {
	m.each(messages, func(_ *wire.Message, _ []byte, bytes int) { total += bytes })
	return total
}

// book adds a cost to an account of m.used.
func book(account *time.Duration, cost float64) time.Duration {
	*account += time.Duration(cost)
	return time.Duration(cost)
}

// slowed books a cost that is no overhead. On a shared machine that is only its
// mean: exact times would keep the replicas in a step that real ones soon lose.
func (m *meteredMachine) slowed(cost float64) time.Duration {
	if m.shared {
		cost += min(cost, float64(mostVaried)) * (m.w.random.ExpFloat64() - 1)
	}
	return book(&m.used.Rest, m.Slowdown*cost)
}

// charge has a replica spend a known time.
func (m *meteredMachine) charge(r *replica, cost time.Duration, done func()) {
	m.hosts[r.id].submit(task{left: cost, done: done})
}

// ingest takes some transactions from their client to a replica's core.
func (m *meteredMachine) ingest(r *replica, requests, txs int, done func()) {
	perRequests := m.Request * float64(requests)
	accept := func() { m.charge(r, book(&m.used.Requests, perRequests/2)+m.slowed(m.IngestTx*float64(txs)), done) }
	if !m.shared {
		accept()
		return
	}
	m.clients.submit(task{left: book(&m.used.ClientRequests, perRequests) + book(&m.used.ClientTxs, m.ClientTx*float64(txs)), done: accept})
}

// answer is the other half of a replica's work on some requests.
func (m *meteredMachine) answer(r *replica, requests int, done func()) {
	m.charge(r, book(&m.used.Requests, m.Request*float64(requests)/2), done)
}

func (m *meteredMachine) schedule(r *replica) {
	h := &m.hosts[r.id]
	if h.inTurn {
		h.recall = true
		return
	}
	start := func() time.Duration {
		h.inTurn, m.spent, h.owed = true, m.Turn+h.owed, 0
		before := r.window.Next()
		r.turn()
		return m.slowed(m.spent + m.CommitTx*m.scale*float64(r.window.Next()-before))
	}
	h.submit(task{start: start, done: func() { m.endTurn(r) }})
}

func (m *meteredMachine) endTurn(r *replica) {
	h := &m.hosts[r.id]
	h.inTurn = false
	for _, act := range h.afterTurn {
		act()
	}
	clear(h.afterTurn)
	h.afterTurn = h.afterTurn[:0]
	if h.addressed.Count() > 0 { // a link streams, so its sender's work delays others' and not the frame
		m.charge(r, m.slowed(h.sending)+book(&m.used.Bursts, m.Burst/2*float64(h.addressed.Count())), nil)
		h.sending, h.addressed = 0, protocol.Set{}
	}
	if h.recall {
		h.recall = false
		m.schedule(r)
	}
}

func (h *host) whenFlushed(act func()) {
	if h.inTurn {
		h.afterTurn = append(h.afterTurn, act)
	} else {
		act()
	}
}

func (m *meteredMachine) work(r *replica, j *core.Job, done func()) {
	start := func() time.Duration {
		m.spent = m.Job
		j.Run()
		k := m.w.q.Decode()
		coded := k * m.shardBytes((j.CodedBytes+k-1)/k)
		return m.slowed(m.spent + m.CodedByte*float64(coded) + m.HashedByte*m.scale*float64(j.HashedBytes))
	}
	m.hosts[r.id].submit(task{start: start, done: done})
}

func (m *meteredMachine) write(r *replica, bytes, txs int, done func()) {
	if bytes == 0 && txs == 0 { // a certificate alone is not synced
		m.hosts[r.id].whenFlushed(func() { r.after(0, done) })
		return
	}
	last := func() { m.sync(r, 1, m.JournalByte*float64(bytes), done) }
	if txs == 0 {
		m.hosts[r.id].whenFlushed(last)
		return
	}
	// A block's bodies and IDs are synced together, and then the index that points at them.
	m.hosts[r.id].whenFlushed(func() { m.sync(r, 2, m.StoreTx*m.scale*float64(txs), last) })
}

// sync does some work, and then waits for some files at once.
func (m *meteredMachine) sync(r *replica, files, work float64, done func()) {
	m.charge(r, book(&m.used.Syncs, files*m.Sync)+m.slowed(work), func() {
		wait := m.w.vary(m.w.Profile.Sync)
		if m.shared { // one disk, which takes the files in turn
			m.diskFreeAt = max(m.diskFreeAt, m.w.now) + time.Duration(files)*wait
			wait = m.diskFreeAt - m.w.now
		}
		r.after(wait, done)
	})
}

func (m *meteredMachine) holdsSyncs() bool { return true }

// send moves the shards that stand for large ones to the bulk lane.
func (m *meteredMachine) send(r *replica, f *frame) {
	h := &m.hosts[r.id]
	var parts [wire.LaneCount]*frame
	m.each(f.data.B, func(message *wire.Message, encoded []byte, bytes int) {
		if r.correct() {
			m.w.report.Traffic.add(message.Kind, bytes)
		}
		lane := f.lane
		if message.Kind.Disperses() && m.bodyBytes(message) > smallShardBytes {
			lane = wire.LaneShards
		}
		if parts[lane] == nil || lane != wire.LaneVotes {
			h.sending += m.NetworkFrame
		}
		if parts[lane] == nil {
			parts[lane] = &frame{from: f.from, to: f.to, session: f.session, lane: lane, data: wire.GetBuffer(len(f.data.B))}
			parts[lane].data.B = parts[lane].data.B[:0]
		}
		parts[lane].data.B = append(parts[lane].data.B, encoded...)
		parts[lane].bytes += bytes
		h.sending += m.NetworkByte * float64(bytes)
	})
	f.data.Release()
	for _, part := range parts {
		if part != nil {
			part.leads = !h.addressed.Has(part.to)
			h.addressed.Add(part.to)
			h.whenFlushed(func() { r.transmit(part, m.leavesAt(h, part)) })
		}
	}
}

// leavesAt is when a frame has passed the limit of its own link. Votes overtake bulk data.
func (m *meteredMachine) leavesAt(h *host, f *frame) time.Duration {
	if m.pairBandwidth == 0 {
		return m.w.now
	}
	onWire := time.Duration(float64(f.bytes) / m.pairBandwidth * float64(time.Second))
	h.linkFreeAt[f.to] = max(h.linkFreeAt[f.to], m.w.now) + onWire
	if f.lane == wire.LaneVotes {
		return m.w.now + onWire
	}
	return h.linkFreeAt[f.to]
}

func (m *meteredMachine) receive(r *replica, f *frame) {
	var owed, frames float64
	m.each(f.data.B, func(message *wire.Message, _ []byte, bytes int) {
		owed += m.Message
		if message.Kind.HasShard() {
			owed += m.Shard + m.ShardByte*float64(bytes)
		}
		if frames == 0 || f.lane != wire.LaneVotes {
			frames++
		}
	})
	cost := m.slowed(m.NetworkFrame*frames + m.NetworkByte*float64(f.bytes))
	if f.leads {
		cost += book(&m.used.Bursts, m.Burst/2)
	}
	m.charge(r, cost, func() {
		m.hosts[r.id].owed += owed
		r.receive(f)
	})
}

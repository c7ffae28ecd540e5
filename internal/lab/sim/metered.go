package sim

import (
	"time"

	"github.com/mibft/mib/crypto/tdh2"
	"github.com/mibft/mib/internal/core"
	"github.com/mibft/mib/wire"
)

// The core sends a larger shard on the bulk lane.
const smallShardBytes = 2 << 10

// meteredMachine charges all work to processors, at the size that it stands for.
type meteredMachine struct {
	Costs
	w     *world
	hosts []host // by replica

	scale float64 // real transactions for each simulated one
	// A shard grows by shardScale past what the ciphertext's overhead takes.
	emptyShard int
	shardScale float64

	spent float64 // by the task that is starting
}

// host is the state of one replica's loop.
type host struct {
	cpu            *processor
	inTurn, recall bool
	owed           float64  // for the inputs of the next turn
	sending        float64  // for the frames of this turn
	afterTurn      []func() // the pipeline flushes links and disk at the end
}

func newMeteredMachine(w *world, e *Experiment) *meteredMachine {
	m := &meteredMachine{Costs: e.Costs, w: w, hosts: make([]host, w.N), scale: float64(e.Batch) / float64(w.MaxBatch.Txs)}
	shard := func(batchBytes float64) int {
		return (4 + int(batchBytes) + tdh2.Overhead + w.q.Decode() - 1) / w.q.Decode()
	}
	full := float64(w.MaxBatch.Bytes)
	m.emptyShard = shard(0)
	m.shardScale = float64(shard(full*m.scale)-m.emptyShard) / float64(max(1, shard(full)-m.emptyShard))
	for i := range m.hosts {
		if m.hosts[i].cpu = m.hosts[0].cpu; i == 0 || !e.SharedCores {
			m.hosts[i].cpu = &processor{clock: &w.clock, idle: e.Cores}
		}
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

// charge has a replica's processor spend a fixed cost.
func (m *meteredMachine) charge(r *replica, cost float64, done func()) {
	m.hosts[r.id].cpu.submit(task{left: time.Duration(cost), done: done})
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
		return time.Duration(m.spent + m.CommitTx*m.scale*float64(r.window.Next()-before))
	}
	h.cpu.submit(task{start: start, done: func() { m.endTurn(r) }})
}

func (m *meteredMachine) endTurn(r *replica) {
	h := &m.hosts[r.id]
	h.inTurn = false
	for _, act := range h.afterTurn {
		act()
	}
	clear(h.afterTurn)
	h.afterTurn = h.afterTurn[:0]
	if h.sending > 0 { // a link streams, so its sender's work delays others' and not the frame
		m.charge(r, h.sending, nil)
		h.sending = 0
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
		return time.Duration(m.spent + m.CodedByte*float64(coded) + m.HashedByte*m.scale*float64(j.HashedBytes))
	}
	m.hosts[r.id].cpu.submit(task{start: start, done: done})
}

func (m *meteredMachine) write(r *replica, bytes, txs int, done func()) {
	cost := m.Sync + m.JournalByte*float64(bytes) + m.StoreTx*m.scale*float64(txs)
	m.hosts[r.id].whenFlushed(func() {
		m.charge(r, cost, func() { r.after(m.w.vary(m.w.Profile.Sync), done) })
	})
}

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
			h.whenFlushed(func() { r.transmit(part, m.w.now) })
		}
	}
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
	m.charge(r, m.NetworkFrame*frames+m.NetworkByte*float64(f.bytes), func() {
		m.hosts[r.id].owed += owed
		r.receive(f)
	})
}

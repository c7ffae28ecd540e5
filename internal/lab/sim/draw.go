package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/mibft/mib/internal/core/mempool"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
)

// drawing is a scenario in the making. Most are tiny, since many short
// schedules find more than a few long ones.
type drawing struct {
	Scenario
	choices Choices
	random  *rand.Rand
	faulty  protocol.Set
	crowded bool // the log is to outgrow the duplicate window before clients repeat themselves
}

// Draw returns the scenario of a seed.
func Draw(seed uint64, choices Choices) (Scenario, error) {
	d := &drawing{Scenario: Scenario{Seed: seed}, choices: choices, random: rand.New(rand.NewPCG(seed, 0x64726177))}
	if err := cmp.Or(choices.check(), d.drawCluster(), d.drawProfile()); err != nil {
		return Scenario{}, err
	}
	d.drawLimits()
	d.drawAdversaries()
	d.drawScheduler()
	d.drawRequests()
	d.drawFaults()
	d.drawTicks()
	d.drawOutage()
	d.drawSnapshots()
	d.Compress = d.oneIn(8)
	d.drawSkipping()
	d.drawDamage()
	d.drawShards()
	d.ShortLinks = d.oneIn(3)
	return d.Scenario, nil
}

func (d *drawing) oneIn(n int) bool { return d.random.IntN(n) == 0 }

func pick[T any](random *rand.Rand, options ...T) T { return options[random.IntN(len(options))] }

// steps is a time of up to some network steps.
func (d *drawing) steps(most int) time.Duration {
	return time.Duration(d.random.Int64N(int64(most) * int64(d.Profile.step())))
}

func (d *drawing) drawCluster() (err error) {
	c := d.choices
	fitting := slices.DeleteFunc(slices.Clone(protocol.All), func(s protocol.Spec) bool {
		_, err := s.Faults(c.N, c.F)
		return c.N != 0 && err != nil
	})
	d.Protocol = protocol.All[0]
	if len(fitting) > 0 {
		d.Protocol = fitting[d.Seed%uint64(len(fitting))]
	}
	if c.Protocol != "" {
		if d.Protocol, err = protocol.Lookup(c.Protocol); err != nil {
			return err
		}
	}
	if d.N = c.N; d.N == 0 {
		f := min(max(c.F, 1), protocol.MaxReplicas)
		if c.F == 0 && d.oneIn(2*d.Protocol.Resilience*d.Protocol.Resilience) {
			f = 2
		}
		d.N = d.Protocol.Resilience*f + 1
		if d.oneIn(2 * d.Protocol.Resilience) {
			d.N += 1 + d.random.IntN(2)
		}
	}
	d.F, err = d.Protocol.Faults(d.N, c.F)
	d.RealCrypto = c.Crypto == "real" || c.Crypto == "" && d.N <= 8 && d.oneIn(200)
	return err
}

func (d *drawing) drawProfile() (err error) {
	name := pick(d.random, "hostile", "hostile", "hostile", "hostile", "hostile", "hostile", "lan", "wan")
	// The step varies so that the core's timers are sometimes short and sometimes long.
	step := pick(d.random, 1, 1, 10, 100) * int(time.Millisecond)
	d.Profile, err = LookupProfile(cmp.Or(d.choices.Network, name), time.Duration(step))
	return err
}

const smallTxBytes = 40

func (d *drawing) drawLimits() {
	d.Overlap = pick(d.random, 1, 1, 2, 2, 3, 4)
	txs, txBytes := pick(d.random, 1, 1, 2, 4), smallTxBytes
	if d.crowded = d.N <= 6 && d.oneIn(8); d.crowded {
		d.Overlap = 1
	}
	d.Depth = 1 + d.random.IntN(d.Overlap)
	if d.N <= 8 && d.oneIn(25) {
		txBytes = 2100 * d.Protocol.Quorum(d.N, d.F).Decode() // shards that take the bulk lane
	}
	d.MaxBatch = mempool.Limit{Txs: txs, Bytes: pick(d.random, 1, txs, txs, txs) * (block.LengthSize + txBytes)}
	d.DuplicateWindow = d.Overlap*d.N*txs + pick(d.random, 1, 1, 1, 100)
	d.FetchBytes = pick(d.random, 1, 2<<10, 1<<20)
	d.UnvouchedBytes = pick(d.random, 0, 0, 0, 1, 1<<10)
	d.QueueBytes = pick(d.random, 0, 0, 300, 4<<10)
	if d.oneIn(6) {
		d.Retain = 1 + d.random.Uint64N(2)
	}
}

func (d *drawing) drawAdversaries() {
	count := d.F
	if d.choices.Adversary == None || d.choices.Adversary == "" && d.oneIn(6) {
		count = 0
	}
	names := append(AdversaryNames(), "split-votes", "equivocate", "force-backup", LostDisk)
	for _, replica := range d.random.Perm(d.N)[:count] {
		modes := []string{cmp.Or(d.choices.Adversary, pick(d.random, names...))}
		for d.choices.Adversary == "" && len(modes) < 3 && d.oneIn(3) {
			if mode := pick(d.random, names...); !slices.Contains(modes, mode) {
				modes = append(modes, mode)
			}
		}
		if slices.Contains(modes, NeverReads) {
			d.QueueBytes = cmp.Or(d.QueueBytes, 1<<10)
		}
		d.Adversaries = append(d.Adversaries, Adversary{Replica: replica, Modes: modes})
		d.faulty.Add(replica)
	}
}

// drawShards stands in for large proposals, which travel in shards.
func (d *drawing) drawShards() {
	count := pick(d.random, 0, 0, 1, d.random.IntN(d.N), d.N)
	for _, replica := range d.random.Perm(d.N)[:count] {
		d.AlwaysShards.Add(replica)
	}
}

func (d *drawing) drawScheduler() {
	d.Scheduler = cmp.Or(d.choices.Scheduler, pick(d.random, CoinScheduler, CoinScheduler, HoldBackScheduler, None, None, None, None, None, None, None))
	if d.Scheduler == None {
		d.Scheduler = ""
	}
	for d.Victim = d.random.IntN(d.N); d.faulty.Has(d.Victim); {
		d.Victim = d.random.IntN(d.N)
	}
}

func (d *drawing) drawRequests() {
	count := cmp.Or(d.choices.Requests, 1+d.random.IntN(1+24/d.N/2))
	if d.choices.Requests == 0 && d.oneIn(40) {
		count = 6
	}
	largest := min(d.MaxBatch.Bytes, max(d.MaxBatch.Bytes/d.MaxBatch.Txs, block.LengthSize+smallTxBytes)) - block.LengthSize
	var at time.Duration
	for range count {
		r := Request{At: at, To: protocol.Only(d.random.IntN(d.N)), Txs: 1 + d.random.IntN(d.MaxBatch.Txs), TxBytes: largest - d.random.IntN(smallTxBytes-8)}
		r.Source = d.random.Uint64N(3)
		shape := d.random.IntN(8)
		if d.crowded {
			shape = 2
		}
		switch shape {
		case 0:
			r.To, r.Txs = protocol.Everyone(d.N), 1+d.random.IntN(pick(d.random, 1, 1, 1, d.N)*d.MaxBatch.Txs)
		case 1:
			r.To = protocol.Only(d.Victim)
		case 2: // one from each replica, which fills a block and soon the duplicate window
			for replica := range d.N {
				d.Requests = append(d.Requests, Request{At: at, To: protocol.Only(replica), Txs: d.MaxBatch.Txs, TxBytes: smallTxBytes})
			}
		}
		if d.crowded || d.oneIn(2) {
			r.RepeatAt = at + 1 + d.steps(pick(d.random, 10, 100, 1000))
		}
		d.Requests = append(d.Requests, r)
		at += d.steps(pick(d.random, 4, 40))
	}
}

func (d *drawing) drawFaults() {
	kinds := strings.Split(cmp.Or(d.choices.Faults, "crash,crash,crash,cut,stall"), ",")
	count := d.random.IntN(4 + d.choices.Requests)
	if d.choices.Faults != "" {
		count++
	}
	for range count {
		if kind := pick(d.random, kinds...); kind != None && kind != "" {
			d.addFault(FaultKind(kind), d.someReplicas(kind == string(Crash)))
		}
	}
	for _, a := range d.Adversaries {
		if slices.Contains(a.Modes, LostDisk) || slices.Contains(a.Modes, RolledBack) {
			d.addFault(Crash, protocol.Only(a.Replica))
		}
		if slices.Contains(a.Modes, RolledBack) { // and once when it has signed blocks that its copy may lack
			last := d.Requests[len(d.Requests)-1].At
			d.Faults = append(d.Faults, Fault{Kind: Crash, Replicas: protocol.Only(a.Replica), At: last + d.steps(400), For: d.steps(10)})
		}
		if d.choices.Faults == "" && slices.ContainsFunc(a.Modes, liesInCatchUp) {
			last := d.Requests[len(d.Requests)-1].At
			d.Faults = append(d.Faults, Fault{Kind: Cut, Replicas: protocol.Only(d.Victim), For: last + d.steps(100)})
		}
	}
}

// drawTicks has the adversaries speak a few times, or all through some epochs.
func (d *drawing) drawTicks() {
	for i := range d.Adversaries {
		a := &d.Adversaries[i]
		if !slices.ContainsFunc(a.Modes, byzantine.Ticks) {
			continue
		}
		at := pick(d.random, d.Requests...).At
		for range pick(d.random, 3, 3, 3, 100) {
			at += d.steps(pick(d.random, 1, 1, 8))
			a.Ticks = append(a.Ticks, at)
		}
	}
}

const leastOutage, longestOutage = 30 * time.Second, 10 * time.Minute

// drawOutage halts the cluster for a long time, with an epoch open.
func (d *drawing) drawOutage() {
	kind := pick(d.random, strings.Split(cmp.Or(d.choices.Faults, "crash,cut,stall"), ",")...)
	if d.Probe = d.oneIn(12) && kind != None && kind != ""; !d.Probe {
		return
	}
	d.UnvouchedBytes = 0 // a shed shard may cost an epoch a second
	var away protocol.Set
	for _, replica := range d.random.Perm(d.N)[:d.F+1] {
		away.Add(replica)
	}
	length := leastOutage + time.Duration(d.random.Int64N(int64(longestOutage-leastOutage)))
	d.Faults = append(d.Faults, Fault{Kind: FaultKind(kind), Replicas: away, At: pick(d.random, d.Requests...).At + d.steps(2), For: length})
}

func liesInCatchUp(mode string) bool {
	return mode == "false-height" || mode == "forge-blocks" || mode == "stall-blocks"
}

// addFault aims at a time when an epoch is likely to be running.
func (d *drawing) addFault(kind FaultKind, replicas protocol.Set) {
	at := pick(d.random, d.Requests...).At + d.steps(pick(d.random, 8, 16, 40))
	if len(d.Faults) > 0 && d.oneIn(4) { // during the recovery from the last one
		last := d.Faults[len(d.Faults)-1]
		at = last.At + last.For + d.steps(8)
	}
	f := Fault{Kind: kind, Replicas: replicas, At: at, For: d.steps(pick(d.random, 1, 10, 100))}
	if kind == Crash && d.oneIn(2) {
		f.Aim = d.steps(40)
	}
	d.Faults = append(d.Faults, f)
}

func (d *drawing) someReplicas(maybeAll bool) (set protocol.Set) {
	count := pick(d.random, 1, 1+d.random.IntN(d.N-1))
	if maybeAll && d.oneIn(4) {
		count = d.N
	}
	for _, replica := range d.random.Perm(d.N)[:count] {
		set.Add(replica)
	}
	return set
}

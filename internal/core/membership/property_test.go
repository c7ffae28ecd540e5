package membership

import (
	"flag"
	"math/rand/v2"
	"testing"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
)

var logs = flag.Int("logs", 16, "seeded logs for the property test")

// faulty is the identity that deals badly and never does what it owes.
const faulty = 3

// trial writes a log in which operators change their minds, and records are
// delayed, reordered and replayed. It keeps its own account of what was signed.
type trial struct {
	*cluster
	seed     int
	random   *rand.Rand
	waiting  [][]byte
	seen     map[string]bool // as the duplicate window has it
	named    map[charter.Key]uint64
	approves map[charter.Key]bool
	readies  map[[32]byte]map[charter.Key]bool // by set
}

func (tr *trial) violated(rule string) {
	tr.t.Helper()
	tr.t.Fatalf("%s is violated at seed %d, block %d", rule, tr.seed, tr.header.Height-1)
}

func (tr *trial) someChange() *Change {
	if c := tr.state.Approved(); c != nil && tr.random.IntN(4) > 0 || len(tr.state.changes) == 0 {
		return c
	}
	return tr.state.changes[max(0, len(tr.state.changes)-1-tr.random.IntN(5)/4)]
}

func (tr *trial) act() {
	member, c := tr.random.IntN(4), tr.someChange()
	secret := chartertest.Secret(member)
	switch choice := tr.random.IntN(30); {
	case c == nil || choice == 0:
		next := chartertest.New("beat", [][]int{{0, 1, 2, 3}, {3, 0, 1, 7}, {0, 1, 2, 3, 7}}[tr.random.IntN(3)]...)
		tr.waiting = append(tr.waiting, Propose(testCluster, secret, tr.state.generation.hash, uint64(len(tr.log)), next))
	case choice == 1:
		tr.waiting = append(tr.waiting, Withdraw(testCluster, secret, c.ID))
	case choice < 6:
		tr.waiting = append(tr.waiting, tr.badDeal(faulty, c, 1))
	case choice < 16:
		tr.waiting = append(tr.waiting, Approve(testCluster, secret, c.ID))
	default:
		tr.waiting = append(tr.waiting, tr.state.Due(chartertest.Secret([]int{0, 1, 2, 7}[member]), true)...)
	}
}

// commitSome drops repeats, as the duplicate window would, but shows that a
// replay from beyond it would do nothing.
func (tr *trial) commitSome(share int) {
	tr.random.Shuffle(len(tr.waiting), func(i, j int) { tr.waiting[i], tr.waiting[j] = tr.waiting[j], tr.waiting[i] })
	count := (len(tr.waiting) + share - 1) / share
	for _, tx := range tr.waiting[:count] {
		if !tr.seen[string(tx)] {
			tr.seen[string(tx)] = true
			tr.account(tx, tr.add(tx) == nil)
		}
	}
	tr.waiting = tr.waiting[count:]
	tr.commit()
}

func (tr *trial) account(tx []byte, counted bool) {
	r, _ := Parse(testCluster, tx)
	switch {
	case r.Kind == KindReady:
		set := [32]byte(r.payload)
		if tr.readies[set] == nil {
			tr.readies[set] = map[charter.Key]bool{}
		}
		tr.readies[set][r.Signer] = true
	case !counted || !r.Kind.ByOperator():
	case r.Kind == KindPropose:
		tr.named[r.Signer], tr.approves[r.Signer] = uint64(len(tr.log)-1), true
	default:
		if r.Number < tr.named[r.Signer] {
			tr.violated("the order of approvals")
		}
		tr.named[r.Signer], tr.approves[r.Signer] = r.Number, r.Kind == KindApprove
	}
	if counted && tr.draft.Judge(tx, uint64(len(tr.log)+tr.state.generation.DuplicateWindow)) == nil {
		tr.violated("no effect a second time")
	}
}

// settle has the operators agree on a fresh change unless one has its approvals,
// and the correct replicas do what they owe.
func (tr *trial) settle() {
	tr.commitSome(1)
	if tr.state.Approved() == nil {
		id := uint64(len(tr.log))
		tr.waiting = [][]byte{Propose(testCluster, chartertest.Secret(0), tr.state.generation.hash, id, chartertest.New("beat", 7, 1, 2, 3))}
		tr.commitSome(1)
		tr.waiting = [][]byte{Approve(testCluster, chartertest.Secret(1), id), Approve(testCluster, chartertest.Secret(2), id)}
	}
	for range 6 {
		for _, member := range []int{0, 1, 2, 7} {
			tr.waiting = append(tr.waiting, tr.state.Due(chartertest.Secret(member), true)...)
		}
		tr.commitSome(1)
	}
}

func (tr *trial) checkOutcome() {
	next := tr.state.Next()
	if next == nil {
		tr.violated("liveness of a change")
	}
	approvals := 0
	for member, change := range tr.named {
		if change == next.Change && tr.approves[member] {
			approvals++
		}
	}
	if approvals < 3 {
		tr.violated("approval by all but f")
	}
	ready, newcomer := tr.readies[next.Set], charter.KeyOf(chartertest.Secret(7))
	if len(ready) < next.N()-next.F || next.Index(newcomer) >= 0 && !ready[newcomer] {
		tr.violated("readiness for the set")
	}
	for key := range ready {
		if public, secret, err := next.ThresholdKeys(testCluster, chartertest.Secret(identityOf(key))); err != nil || public.Owns(secret) != nil {
			tr.violated("good shares for the ready")
		}
	}
}

func TestRandomLogs(t *testing.T) {
	first := chartertest.New("beat", 0, 1, 2, 3)
	for seed := range *logs {
		tr := &trial{
			cluster: newCluster(t, first), seed: seed, random: rand.New(rand.NewPCG(uint64(seed), 1)), seen: map[string]bool{},
			named: map[charter.Key]uint64{}, approves: map[charter.Key]bool{}, readies: map[[32]byte]map[charter.Key]bool{},
		}
		for step := 0; step < 25 && tr.state.Next() == nil; step++ {
			for range 4 {
				tr.act()
			}
			tr.commitSome(3)
		}
		tr.settle()
		tr.checkOutcome()
	}
}

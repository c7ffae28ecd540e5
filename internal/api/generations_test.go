package api

import (
	"crypto/ed25519"
	"testing"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/membership/membershiptest"
	"github.com/mibft/mib/ledger/block"
)

// handOver adds a generation of chartertest's members, from the next block on.
func (f *fixture) handOver(protocol string, next ...int) {
	members := f.Membership()
	var secrets []ed25519.PrivateKey
	for _, key := range members.Chain.Latest().Keys {
		for member := range 20 {
			if chartertest.Card(member).Signing == key {
				secrets = append(secrets, chartertest.Secret(member))
			}
		}
	}
	members.Chain = membershiptest.Extend(members.Chain, secrets, chartertest.New(protocol, next...), f.commit(nil).Height+1)
	members.Self = members.Chain.Latest().Index(chartertest.Card(0).Signing)
	f.members.Store(&members)
}

func TestGenerationsAndTheirReceipts(t *testing.T) {
	f := newFixture(t)
	d := readDescription(f)
	f.post("/v1/tx", []byte("first")).is(200)
	f.handOver("beat", 3, 2, 1, 0)
	f.handOver("beat", 3, 0, 7, 8)
	f.post("/v1/tx", []byte("later")).is(200)

	listed := f.get("/v1/generations").is(200)
	d.hold("/v1/generations", listed)
	page, chain := decode[types.Generations](listed), f.service.Replica.Cluster.Chain()
	for _, g := range page.Generations[1:] {
		next, err := membership.DecodeGeneration(g.Encoded)
		check(t, err)
		chain, err = chain.Extend(next)
		check(t, err)
	}
	if chain.Latest().Number != 2 || page.Latest != 2 || page.Generations[2].Members[2].API != chartertest.Card(7).API {
		t.Errorf("listed %s", listed.text)
	}
	for path, want := range map[string][2]int{"0": {1, 0}, "1": {2, 2}, "1?generation=1": {2, 1}, "1?generation=9": {2, 0}} {
		a := f.get("/v1/receipt/" + path).is(200)
		d.hold("/v1/receipt/{index}", a)
		if r := decode[types.Receipt](a); [2]int{r.Version, len(r.Successions)} != want || a.Header.Get(types.GenerationHeader) != "2" {
			t.Errorf("receipt %s has version %d and %d successions", path, r.Version, len(r.Successions))
		}
	}
	if s := decode[types.Status](f.get("/v1/status")); s.Generation != 2 || s.Replica != 1 || s.N != 4 || s.Protocol != "beat" {
		t.Errorf("the status is %+v", s)
	}
	f.hasMetric("mib_generation 2")
}

// openChange shows change 1, which only its proposer has approved.
func (f *fixture) openChange() {
	members := f.Membership()
	members.Changes = []membership.Progress{{
		Change: &membership.Change{ID: 1, Proposer: 2, Charter: chartertest.New("beat", 0, 1, 2, 9), Newcomers: []int{3}},
		Stage:  membership.Approving, Approvals: []int{2}, WaitingFor: []int{0, 1, 3, 4, 5},
	}}
	f.members.Store(&members)
}

func TestOpenChangesAndControlRecordsShow(t *testing.T) {
	f := newFixture(t)
	d := readDescription(f)
	proposal := membership.Propose(clusterID, chartertest.Secret(2), clusterID, 0, chartertest.New("beat", 0, 1, 2, 9))
	f.openChange()
	f.commit(block.AppendTx(block.AppendTx(nil, proposal[:len(proposal)-1]), proposal))

	status := f.get("/v1/status").is(200)
	d.hold("/v1/status", status)
	if changes := decode[types.Status](status).Changes; len(changes) != 1 || changes[0].Stage != "approving" || changes[0].N != 4 {
		t.Errorf("the changes are %+v", changes)
	}
	f.hasMetric(`mib_change_waiting_members{change="1",stage="approving"} 5`)
	if decode[types.Entry](f.get("/v1/log?limit=1")).Control || !decode[types.Entry](f.get("/v1/log?from=1")).Control {
		t.Error("the log marks the wrong transaction")
	}
	if previews := decode[types.Recent](f.get("/v1/recent")).Blocks[0].Previews; previews[0].Control != "" || previews[1].Control != "PROPOSE" {
		t.Errorf("the previews are %+v", previews)
	}
}

func TestALeaverLingersOnlyIfClientsCouldBeLost(t *testing.T) {
	f := newFixture(t)
	f.handOver("beat", 0, 1, 2, 3)
	f.handOver("beat", 9, 1, 2, 3)
	if f.service.clientsCouldBeLost() {
		t.Error("it lingers although three of four stay")
	}
	f.handOver("beat", 10, 11, 12, 3)
	if !f.service.clientsCouldBeLost() {
		t.Error("it leaves the clients with one replica, which may be faulty")
	}
	refusal := f.post("/v1/tx", []byte("x"))
	refusal.refuses(503, types.CodeNotMember)
	if got := refusal.Header.Get(types.GenerationHeader); got != "3" {
		t.Errorf("it sends clients to generation %q", got)
	}
}

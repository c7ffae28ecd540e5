package founding

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/internal/group"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

func TestMembersFoundInAnyOrderThroughCrashes(t *testing.T) {
	eachSchedule(t, nil, func(w *world) {
		w.expectAllDone()
		if i := slices.IndexFunc(w.running, (*Founding).Forgot); i >= 0 {
			t.Fatalf("seed %d: replica %d takes its disk for lost", w.seed, i)
		}
	})
}

// dealingTo makes a forgery that replaces only the faulty member's dealing.
func dealingTo(replace func(w *world, to int, honest []byte) []byte) forgery {
	return func(w *world, to int, m wire.Message) *wire.Message {
		if m.Kind == wire.KindDealing {
			m.Body = replace(w, to, m.Body)
		}
		return &m
	}
}

func (w *world) session() *dealing.Session { return w.running[w.faulty()].session }

func keyOf(member int) *dealing.Key { return dealing.NewKey(chartertest.Secret(member).Seed()) }

// expectBlocked wants no correct member done, and each to say the words, which may name the faulty one.
func expectBlocked(words string) func(*world) {
	return func(w *world) {
		if done := w.done(); len(done) > 0 {
			w.t.Fatalf("validity of the set is violated at seed %d: %v are done", w.seed, done)
		}
		want := strings.ReplaceAll(words, "FAULTY", fmt.Sprint(w.faulty()))
		for i, f := range w.running[:w.faulty()] {
			if said := f.Progress().String(); !strings.Contains(said, want) {
				w.t.Fatalf("seed %d: replica %d says %q, and not %q", w.seed, i, said, want)
			}
		}
	}
}

func TestBadSharesToSomeAreNamedByAll(t *testing.T) {
	eachSchedule(t, dealingTo(func(w *world, _ int, _ []byte) []byte {
		wrong := *w.charter
		wrong.Cards = slices.Clone(wrong.Cards)
		wrong.Cards[1].Receiving = keyOf(99).Public()
		session, _ := wrong.Session(dealing.Occasion{Cluster: testCluster})
		return session.Deal(w.faulty(), keyOf(w.faulty()))
	}), expectBlocked("the dealing of replica FAULTY gives replica 1 bad shares"))
}

func TestACopiedDealingIsRefused(t *testing.T) {
	eachSchedule(t, dealingTo(func(w *world, _ int, _ []byte) []byte { return w.session().Deal(0, keyOf(0)) }),
		expectBlocked("the dealing of replica FAULTY does not prove"))
}

func TestACancellingDealingIsRefused(t *testing.T) {
	eachSchedule(t, dealingTo(func(w *world, _ int, own []byte) []byte {
		var constant, other group.Point
		group.DecodePoint(&constant, own[1:1+group.Size])
		for dealer := range w.faulty() {
			group.DecodePoint(&other, w.session().Deal(dealer, keyOf(dealer))[1:1+group.Size])
			constant.Sub(&constant, &other)
		}
		return slices.Concat(own[:1], group.AppendPoint(nil, &constant), own[1+group.Size:])
	}), expectBlocked("the dealing of replica FAULTY does not prove that its dealer knows its secrets"))
}

func otherDealing(w *world) []byte { return w.session().Deal(w.faulty(), keyOf(99)) }

func TestAnEquivocatingDealerIsNamed(t *testing.T) {
	eachSchedule(t, dealingTo(func(w *world, to int, own []byte) []byte {
		if to == 0 {
			return otherDealing(w)
		}
		return own
	}), expectBlocked("either FAULTY dealt twice"))
}

// The dealer hopes to find members with no memory of the set that they signed,
// and signs whichever set each of them holds.
func TestADealerThatChangesItsMindGetsNoSecondSignature(t *testing.T) {
	eachSchedule(t, func(w *world, to int, m wire.Message) *wire.Message {
		switch peer := w.running[to]; {
		case m.Kind == wire.KindDealing && w.random.IntN(2) == 0:
			m.Body = otherDealing(w)
		case m.Kind == wire.KindSetSignature && peer.signed:
			twin := Founding{Config: w.running[w.faulty()].Config, session: w.session(), members: make([]member, 1)}
			twin.sign(dealing.Digests(peer.dealings))
			m.Body = twin.members[0].vote.encode()
		}
		return &m
	}, func(w *world) {
		if len(w.done()) > 0 {
			w.expectAllDone()
		}
	})
}

func TestASignatureShownToOneReachesAll(t *testing.T) {
	eachSchedule(t, func(_ *world, to int, m wire.Message) *wire.Message {
		if m.Kind != wire.KindDealing && to != 0 {
			return nil
		}
		return &m
	}, (*world).expectAllDone)
}

func TestAWithheldOrForgedSignatureIsNamed(t *testing.T) {
	for words, forged := range map[string]bool{"waiting for the signatures of replica FAULTY": false, "replica FAULTY has sent an invalid": true} {
		eachSchedule(t, func(_ *world, _ int, m wire.Message) *wire.Message {
			if m.Kind == wire.KindDealing {
				return &m
			}
			if m.Body = slices.Clone(m.Body); !forged {
				return nil
			}
			m.Body[len(m.Body)-9]++
			return &m
		}, expectBlocked(words))
	}
}

func TestAFalseComplaintIsItsSendersFault(t *testing.T) {
	w := newWorld(t, 0, chartertest.New("beat", 0, 1, 2, 3), nil)
	w.settle(3)
	w.running[0].Connected(3)
	w.running[0].Receive(3, (&wire.Message{Kind: wire.KindComplaint, Proposer: 1, Body: make([]byte, dealing.ComplaintSize)}).Append(nil))
	if got := w.running[0].Progress().Problems; len(got) != 1 || !strings.HasPrefix(got[0], "replica 3 complains of replica 1") {
		t.Fatalf("got %q", got)
	}
}

func TestProgressNamesTheAbsent(t *testing.T) {
	w := newWorld(t, 0, chartertest.New("mib5", chartertest.First(6)...), nil)
	w.settle(2, 5)
	const want = "waiting for the dealings of replicas 2, 5; no link to replicas 2, 5"
	if got := w.running[0].Progress().String(); !strings.HasPrefix(got, want) {
		t.Fatalf("got %q", got)
	}
	w.settle()
	w.expectAllDone()
}

func TestALostDiskIsFilledByOneCorrectPeer(t *testing.T) {
	lying := false
	eachSchedule(t, func(w *world, _ int, m wire.Message) *wire.Message {
		if lying && m.Kind == wire.KindDealing {
			m.Body = otherDealing(w)
		}
		return &m
	}, func(w *world) {
		lying = true
		defer func() { lying = false }()
		record, absent := w.disks[0], chartertest.First(w.faulty())[2:]
		for _, i := range append(absent, 0) {
			w.crash(i)
		}
		w.disks[0] = nil
		w.settle(absent...)
		w.expectAllDone()
		if !w.running[0].Forgot() || !bytes.Equal(w.disks[0], record) {
			t.Fatalf("seed %d: it has not noticed the loss, or stores another record", w.seed)
		}
	})
}

func TestTheKeysReturnAfterEveryDiskIsLost(t *testing.T) {
	var records [2][]byte
	for seed := range records {
		w := newWorld(t, uint64(seed), chartertest.New("beat", 0, 1, 2, 3), nil)
		w.settle()
		w.expectAllDone()
		records[seed] = w.disks[seed]
	}
	if !bytes.Equal(records[0], records[1]) {
		t.Fatal("the same members found the same cluster with other keys")
	}
}

func TestAMemberThatIsDoneAnswersEachThingOncePerConnection(t *testing.T) {
	w := newWorld(t, 0, chartertest.New("beat", 0, 1, 2, 3), nil)
	w.settle()
	w.running[0].Connected(1)
	before := w.messages
	if w.act(0); w.messages != before {
		t.Fatal("it speaks to a peer that has not asked")
	}
	for i := range 100 {
		w.running[0].Receive(1, (&wire.Message{Kind: wire.KindWantDealing, Proposer: uint8(i % 10)}).Append(nil))
		w.act(0)
	}
	if sent := w.messages - before; sent != 1+w.n {
		t.Fatalf("it sent %d messages", sent)
	}
}

func TestTheLargestFoundingFitsItsLimits(t *testing.T) {
	const n = protocol.MaxReplicas
	f, err := New(Config{testCluster, chartertest.New("beat", chartertest.First(n)...), chartertest.Secret(0)}, nil)
	if err != nil {
		t.Fatal(err)
	}
	all := (&certificate{make([]group.Digest, n), make([]byte, n*64)}).encode()
	for _, m := range []wire.Message{{Kind: wire.KindDealing, Body: f.own}, {Kind: wire.KindFounded, Body: all}} {
		if _, err := new(wire.Message).Decode(m.Append(nil)); err != nil {
			t.Error(err)
		}
	}
	if size := headSize + n*len(f.own) + len(all) + digestSize; size > MaxStored {
		t.Errorf("the record has %d bytes", size)
	}
}

func TestADamagedOrForeignRecordIsRefused(t *testing.T) {
	w := newWorld(t, 0, chartertest.New("beat", 0, 1, 2, 3), nil)
	w.settle()
	c, record := w.running[0].Config, w.disks[0]
	for at := 0; at < len(record); at += 13 {
		changed := slices.Clone(record)
		changed[at] ^= 4
		for _, damaged := range [][]byte{changed, record[:at]} {
			if _, err := New(c, damaged); err == nil {
				t.Fatalf("damage at byte %d goes unnoticed", at)
			}
		}
	}
	c.Cluster[0]++
	_, err := New(c, record)
	if other, ok := errors.AsType[*OtherClusterError](err); !ok || other.Cluster != testCluster {
		t.Fatalf("got %v", err)
	}
}

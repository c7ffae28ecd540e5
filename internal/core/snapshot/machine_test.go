package snapshot_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

func TestFPlusOneEqualSignaturesCertify(t *testing.T) {
	w := newNetwork(t)
	w.take(8, 0)
	w.nodes[1].take(8, []byte("another state"))
	w.nodes[0].expect(0, nil)
	w.nodes[0].start(8) // its signature outlives it
	w.take(8, 2)
	w.nodes[0].expect(8, stateAt(8))
	w.nodes[2].expect(8, stateAt(8))
	if s := w.nodes[1].status(); s.Diverged != 8 || len(w.nodes[1].files()) != 1 {
		t.Errorf("the odd one has %+v and %q", s, w.nodes[1].files())
	}
}

func TestLateReplicaLearnsThatItDiverged(t *testing.T) {
	w := newNetwork(t)
	for _, position := range []uint64{8, 16, 24} {
		w.take(position, 0, 1)
	}
	w.take(8, 2)
	w.nodes[2].expect(8, stateAt(8))
	w.nodes[2].take(16, []byte("another state"))
	if s := w.nodes[2].status(); s.Diverged != 16 {
		t.Errorf("%+v", s)
	}
}

// Node 2 has more recent certificates than it can remember when the one for its own snapshot appears.
func TestFarBehindReplicaStillLearnsItsOwnCertificate(t *testing.T) {
	w := newNetwork(t)
	w.tamper = func(_, to int, _ *wire.Message) bool { return to != 3 }
	for position := range uint64(20) {
		w.take(9+position, 0, 1)
	}
	w.take(8, 2, 3)
	w.nodes[2].expect(8, stateAt(8))
}

func TestLoneReplicaKeepsItsNewestAndItsRoundest(t *testing.T) {
	w := newNetwork(t)
	for position := range uint64(15) {
		if w.take(position+1, 0); len(w.nodes[0].files()) > 4 {
			t.Fatalf("it keeps %q", w.nodes[0].files())
		}
	}
	for _, position := range []uint64{8, 15} {
		w.take(position, 1)
		w.nodes[0].expect(position, stateAt(position))
	}
	if files := w.nodes[0].files(); len(files) != 2 {
		t.Errorf("it keeps %q", files)
	}
}

func TestCopiedFolderEarnsNoSignature(t *testing.T) {
	w := newNetwork(t)
	w.nodes[0].take(8, []byte("a forged state"))
	_, err := vfs.Clone(w.nodes[0].disk, w.nodes[1].disk, "data", "data")
	check(t, err)
	w.nodes[1].start(8)
	w.run(time.Second)
	if w.nodes[0].expect(0, nil); len(w.nodes[1].files()) > 0 {
		t.Errorf("it keeps %q", w.nodes[1].files())
	}
}

func TestFetchSharesTheWorkAndOutlastsAFaultyPeer(t *testing.T) {
	for name, fault := range map[string]func(*wire.Message) bool{
		"none":     func(*wire.Message) bool { return true },
		"stalls":   func(*wire.Message) bool { return false },
		"forges":   func(m *wire.Message) bool { m.Body[len(m.Body)-1]++; return true },
		"shortens": func(m *wire.Message) bool { m.Body = m.Body[:1]; return true },
	} {
		t.Run(name, func(t *testing.T) {
			w := newNetwork(t)
			w.tamper = func(from, _ int, m *wire.Message) bool { return from != 0 || m.Kind != wire.KindChunk || fault(m) }
			w.take(8, 0, 1, 2)
			needy := w.nodes[5]
			needy.need(9)
			w.run(time.Second)
			needy.expect(0, nil) // the ledger could not go on from 8
			needy.need(8)
			w.run(3 * time.Second)
			needy.expect(8, stateAt(8))
			if w.nodes[1].status().ServedBytes == 0 || w.nodes[2].status().ServedBytes == 0 || needy.status().FetchedBytes != stateBytes {
				t.Errorf("fetched %+v", needy.status())
			}
			if lied := name == "forges" || name == "shortens"; lied != (needy.accused == protocol.Only(0)) {
				t.Errorf("it accuses %v", needy.accused)
			}
		})
	}
}

func TestEmptyStateIsFetched(t *testing.T) {
	w := newNetwork(t)
	w.nodes[0].take(8, nil)
	w.nodes[1].take(8, nil)
	w.nodes[2].need(1)
	w.run(time.Second)
	w.nodes[2].expect(8, nil)
}

func TestNewerSnapshotThatOnlyAStallerHoldsIsGivenUp(t *testing.T) {
	w := newNetwork(t)
	needy := w.nodes[5]
	w.tamper = func(from, to int, m *wire.Message) bool {
		return to != needy.id || from == 2 || from == 0 && m.Kind == wire.KindSnapshots
	}
	w.take(8, 1, 2)
	w.take(16, 0, 1)
	needy.need(1)
	if w.run(time.Second); needy.status().Incoming.Position != 16 {
		t.Fatalf("%+v", needy.status())
	}
	w.run(2 * time.Second)
	needy.expect(8, stateAt(8))
}

func TestSnapshotBeingReadOutlivesNewerOnesButNotItsReader(t *testing.T) {
	w := newNetwork(t)
	w.take(8, 0, 1)
	w.nodes[5].need(1)
	w.run(0)
	for _, position := range []uint64{16, 24, 32} {
		w.take(position, 0, 1)
	}
	w.run(time.Second)
	w.nodes[5].expect(8, stateAt(8))
	if w.run(time.Minute); len(w.nodes[0].files()) != 2 {
		t.Errorf("it keeps %q", w.nodes[0].files())
	}
}

func TestDamagedSnapshotIsDroppedAndNotServed(t *testing.T) {
	w := newNetwork(t)
	w.take(8, 0, 1)
	for _, name := range w.nodes[0].files() {
		if strings.HasSuffix(name, ".state") {
			file, err := w.nodes[0].disk.OpenReadWrite("data/snapshots/"+name, vfs.WriteCategoryUnspecified)
			check(t, err)
			_, err = file.WriteAt(make([]byte, stateBytes), 0)
			check(t, err)
		}
	}
	w.nodes[5].need(1)
	w.run(time.Second)
	w.nodes[5].expect(8, stateAt(8))
	if w.nodes[0].expect(0, nil); w.nodes[5].accused.Count() > 0 {
		t.Error("a bad disk passed for a lie")
	}
}

func TestFloodsCostLittle(t *testing.T) {
	w := newNetwork(t)
	victim, flooder := w.nodes[0], w.nodes[5]
	w.take(8, 0, 1)
	held := victim.status().Held
	victim.checked = 0
	for i := range uint64(1000) {
		forged := snapshot.Signed{Manifest: held, Signatures: block.Certificate{{Replica: 1}, {Replica: 2}}}
		forged.Position += i + 1
		flooder.Send(0, wire.LaneVotes, wire.Message{Kind: wire.KindSnapshots, Epoch: 100 + i, Body: forged.Append(nil)})
		flooder.Send(0, wire.LaneVotes, wire.Message{Kind: wire.KindGetChunk, Epoch: held.Position, Proof: held.Root[:]})
		w.run(100 * time.Microsecond)
	}
	// In a tenth of a second, at a chunk a millisecond.
	if served := victim.status().ServedBytes; victim.checked > 2 || served == 0 || served > 100*chunkSize || victim.accused != protocol.Only(5) {
		t.Errorf("it checked %d signatures, served %d bytes and accuses %v", victim.checked, served, victim.accused)
	}
	flooder.Send(1, wire.LaneVotes, wire.Message{Kind: wire.KindGetChunk, Epoch: held.Position, Round: uint32(held.Chunks()), Proof: held.Root[:]})
	if w.run(0); w.nodes[1].accused != protocol.Only(5) {
		t.Error("a request beyond the last chunk passed")
	}
}

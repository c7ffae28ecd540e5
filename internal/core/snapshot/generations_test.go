package snapshot_test

import (
	"testing"
	"time"

	"github.com/mibft/mib/internal/core/snapshot"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

var four, six = protocol.Quorum{N: 4, F: 1}, protocol.Quorum{N: 6, F: 2}

func TestObserverFetchesAndSignsOnlyOnceItIsAMember(t *testing.T) {
	w := newNetworkOf(t, four)
	w.take(8, 0, 1)
	w.nodes[4].need(8)
	w.run(time.Second)
	w.nodes[4].expect(8, stateAt(8))

	w.take(16, 0, 4, 5)
	w.nodes[0].expect(8, stateAt(8))
	w.change(six)
	for _, id := range []int{0, 4, 5} {
		w.nodes[id].expect(16, stateAt(16))
	}
}

func TestTransferAndCertificateOutliveTheirGeneration(t *testing.T) {
	w := newNetworkOf(t, four)
	w.take(8, 0, 1)
	needy := w.nodes[5]
	needy.need(8)
	if w.run(2 * time.Millisecond); needy.status().IncomingBytes == 0 || needy.status().Held.Position > 0 {
		t.Fatalf("%+v", needy.status())
	}
	w.change(six) // whose f+1 is more than the certificate has
	w.run(time.Second)
	if needy.status().FetchedBytes != stateBytes {
		t.Errorf("it started over: %+v", needy.status())
	}
	needy.start(0)
	needy.expect(8, stateAt(8))
}

func TestRetiredKeysCertifyNothingLater(t *testing.T) {
	w := newNetworkOf(t, four)
	w.change(six)
	w.take(8, 0)
	forged := snapshot.Signed{Manifest: snapshot.Manifest{Position: 8, Height: 2, ChunkSize: chunkSize}}
	for signer := range 2 {
		forged.Signatures = append(forged.Signatures, block.Signature{Replica: signer, Bytes: signature(0, signer, forged.SigningMessage(block.Hash{}))})
	}
	w.nodes[3].Send(0, wire.LaneVotes, wire.Message{Kind: wire.KindSnapshots, Epoch: 100, Body: forged.Append(nil)})
	if w.run(0); w.nodes[0].status().Diverged > 0 || w.nodes[0].accused != protocol.Only(3) {
		t.Errorf("%+v, and it accuses %v", w.nodes[0].status(), w.nodes[0].accused)
	}
}

package founding

import (
	"testing"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/wire"
)

// FuzzFrames lets the faulty member say any two things before it behaves.
func FuzzFrames(f *testing.F) {
	c := chartertest.New("beat", 0, 1, 2, 3)
	var seen [][]byte
	newWorld(f, 0, c, func(_ *world, to int, m wire.Message) *wire.Message {
		if to == 0 {
			seen = append(seen, m.Append(nil))
		}
		return &m
	}).settle()
	for _, frame := range append(seen, (&wire.Message{Kind: wire.KindWantDealing, Proposer: 2}).Append(nil)) {
		f.Add(frame, seen[0])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		w := newWorld(t, 0, c, func(_ *world, _ int, m wire.Message) *wire.Message { return &m })
		w.settle(3)
		w.running[0].Connected(3)
		w.running[0].Receive(3, first)
		w.running[0].Receive(3, second)
		w.running[0].Disconnected(3)
		w.settle()
		if len(w.done()) > 0 {
			w.expectAllDone()
		}
	})
}

// FuzzRecord mends the checksum, so as to reach what lies behind it.
func FuzzRecord(f *testing.F) {
	w := newWorld(f, 0, chartertest.New("beat", 0, 1, 2, 3), nil)
	w.settle()
	record := w.disks[0]
	for _, size := range []int{headSize, headSize + w.n*len(w.running[0].own), len(record) - digestSize} {
		f.Add(record[:size])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		checksum := blake3.Sum256(body)
		restored, err := New(w.running[0].Config, append(body[:len(body):len(body)], checksum[:]...))
		if err == nil && restored.Done() != (checksum == [32]byte(record[len(record)-digestSize:])) {
			t.Fatal("only the true record is done")
		}
	})
}

package quic

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"golang.org/x/time/rate"
)

func (n *node) inquire(address string, question []byte) Event {
	n.t.Helper()
	tag := 1000 + len(n.seen[Answered]) // no peer's number
	n.Inquire(tag, address, question)
	await(n.t, "the answer", func() bool { return len(n.seen[Answered]) > tag-1000 }, n)
	e := n.seen[Answered][tag-1000]
	if e.Peer != tag || (e.Err == nil) == (e.Frame == nil) {
		n.t.Fatalf("inquiry %d ended with %+v", tag, e)
	}
	return e
}

// answering returns a replica whose answer has 2^q bytes, where q is the length of
// the question, one of its peers, and a stranger from another generation.
func answering(t *testing.T) (replica, peer, stranger *node) {
	configs := cluster(t, 3)
	configs[0].Answer = func(question []byte) []byte { return bytes.Repeat([]byte("a"), 1<<len(question)>>1) }
	configs[0].Peers, configs[1].Peers = configs[0].Peers[:2], configs[1].Peers[:2]
	configs[2].Generation = [32]byte{9}
	return startNode(t, configs[0]), startNode(t, configs[1]), startNode(t, configs[2])
}

func TestInquiriesCrossGenerationsAndNameTheKey(t *testing.T) {
	replica, peer, stranger := answering(t)
	for _, asker := range []*node{replica, peer, stranger} {
		for _, size := range []int{0, 3, 20} {
			e := asker.inquire(replica.config.Listen, make([]byte, size))
			if e.Err != nil || string(e.Frame.B) != strings.Repeat("a", 1<<size>>1) || !bytes.Equal(e.Key[:], replica.config.Peers[0].Key) {
				t.Fatalf("replica %d got %v for a question of %d bytes, from key %x", asker.config.Self, e.Err, size, e.Key)
			}
		}
	}
	replica.poll()
	if slices.ContainsFunc(replica.seen[Connected], func(e Event) bool { return e.Peer != 1 || e.Twin }) {
		t.Error("an inquiry began a session")
	}
}

func TestAFailedInquiryNamesTheCause(t *testing.T) {
	t.Parallel()
	replica, peer, stranger := answering(t)
	foreign := cluster(t, 1)[0]
	foreign.Cluster[0]++
	for _, test := range []struct {
		asker    *node
		address  string
		question int
		want     string
	}{
		{peer, replica.config.Listen, maxQuestion + 1, "the limit is 64"},
		{peer, replica.config.Listen, 25, "frame too large"},
		{peer, "no port", 0, "missing port"},
		{peer, stranger.config.Listen, 0, "answers no inquiries"},
		{startNode(t, foreign), replica.config.Listen, 0, "another cluster"},
		{peer, freeAddress(t, "127.0.0.1"), 0, "no answer"},
	} {
		if err := test.asker.inquire(test.address, make([]byte, test.question)).Err; err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
	peer.Inquire(0, freeAddress(t, "127.0.0.1"), nil) // Close does not wait for it
	if err := peer.Close(); err != nil {
		t.Error(err)
	}
	peer.Inquire(0, replica.config.Listen, nil)
}

func TestStrangersCannotUseUpAPeersInquiries(t *testing.T) {
	replica, peer, stranger := answering(t)
	replica.strangers.bytes.SetLimit(rate.Every(patience))
	const question, room = 22, 4 // answers of 2 MiB
	for i := range room + 1 {
		if err := stranger.inquire(replica.config.Listen, make([]byte, question)).Err; (err == nil) != (i < room) {
			t.Fatalf("inquiry %d: %v", i, err)
		}
	}
	if err := peer.inquire(replica.config.Listen, nil).Err; err != nil {
		t.Errorf("the peer was refused: %v", err)
	}
}

func FuzzProtocolNames(f *testing.F) {
	c := Config{Cluster: [32]byte{1}, Generation: [32]byte{2}}.withDefaults()
	f.Add(protocolNames(c)[0])
	f.Add(inquiryName(c.Cluster, []byte("question")))
	f.Add(inquiryName(c.Cluster, make([]byte, maxQuestion+1)))
	f.Fuzz(func(t *testing.T, name string) {
		if question, asks := questionIn(name, c.Cluster); asks && (len(question) > maxQuestion || !strings.EqualFold(inquiryName(c.Cluster, question), name)) {
			t.Errorf("%q asks %x", name, question)
		}
		if why := explainProtocols([]string{name}, c).Error(); len(why) > 200 || strings.ContainsFunc(why, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q is explained as %q", name, why)
		}
	})
}

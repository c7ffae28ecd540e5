package membership

import (
	"testing"

	"github.com/mibft/mib/internal/charter/chartertest"
)

// rekeyed is the chain of four members who have made new keys some times.
func rekeyed(t testing.TB, times int) Chain {
	members := chartertest.First(4)
	list := chartertest.New("beat", members...)
	c := newCluster(t, list)
	for range times {
		id := uint64(len(c.log))
		records := [][]byte{Propose(testCluster, chartertest.Secret(0), c.chain.Latest().Hash(), id, list)}
		for _, member := range members[1:] {
			records = append(records, Approve(testCluster, chartertest.Secret(member), id))
		}
		for c.state.Next() == nil {
			for _, record := range records {
				_ = c.add(record) // those after the last that is needed are void
			}
			c.commit()
			records = nil
			for _, member := range members {
				records = append(records, c.state.Due(chartertest.Secret(member), true)...)
			}
		}
		c.succeed()
	}
	return c.chain
}

func TestAnAnswerBringsTheGenerationsThatItProves(t *testing.T) {
	whole := rekeyed(t, 2)
	origin := NewChain(whole.All()[0])
	answer := Answer(whole, 77, Question(origin))
	if news, got := ReadAnswer(origin, answer); news != (News{2, 77}) || got.Latest().Hash() != whole.Latest().Hash() {
		t.Errorf("read %+v and generation %d", news, got.Latest().Number)
	}
	if _, got := ReadAnswer(whole, answer); got.Latest() != whole.Latest() || len(Answer(whole, 1, Question(whole))) != NewsSize {
		t.Error("a replica that is up to date is told something new")
	}
	if _, got := ReadAnswer(origin, answer[:len(answer)-1]); got.Latest().Number != 1 {
		t.Errorf("a cut answer leads to generation %d", got.Latest().Number)
	}
	// With a generation that lacks its dealings, a member could never make its keys.
	if _, got := ReadAnswer(origin, appendSized(answer[:NewsSize:NewsSize], whole.All()[1].WithoutDealings().Append(nil))); got.Latest().Number != 0 {
		t.Error("a generation without its dealings was taken")
	}
}

func FuzzInquiry(f *testing.F) {
	whole := rekeyed(f, 2)
	origin := NewChain(whole.All()[0])
	f.Add(Question(origin))
	f.Add(Answer(whole, 1, Question(origin)))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, answer := range [][]byte{data, Answer(whole, 1, data)} {
			_, got := ReadAnswer(origin, answer)
			if g := got.Latest(); g.Number > 2 || g.Hash() != whole.All()[g.Number].Hash() {
				t.Fatalf("a generation %d was made up", g.Number)
			}
		}
	})
}

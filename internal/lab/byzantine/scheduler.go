package byzantine

import (
	"time"

	"github.com/mibft/mib/wire"
)

// Scheduler is an adversary that reads every link and chooses when messages
// arrive. It must let each one through in the end.
type Scheduler interface {
	// Sent shows a message as it leaves a correct replica.
	Sent(from int, m *wire.Message)
	// Hold returns 0 to deliver a message, or how long to wait before asking
	// again. The message has been held for age so far.
	Hold(from, to int, m *wire.Message, age time.Duration) time.Duration
}

// HoldBack keeps one correct replica's proposals out of every epoch that can do
// without them.
type HoldBack struct {
	Victim, N int
	Delay     time.Duration // longer than anybody waits for a straggler
}

// Sent ignores the message.
func (HoldBack) Sent(int, *wire.Message) {}

// Hold lets the proposal reach one replica, so that the epoch starts.
func (s HoldBack) Hold(from, to int, m *wire.Message, age time.Duration) time.Duration {
	if from != s.Victim || int(m.Proposer) != s.Victim || !m.Kind.Disperses() || to == (s.Victim+1)%s.N {
		return 0
	}
	return max(0, s.Delay-age)
}

type coinName struct {
	epoch    uint64
	proposer uint8
	round    uint32
}

// CoinAware tries to keep agreements from ending. It splits their inputs, keeps
// one replica out of each round until the coin is known, and then shows it the
// other value first.
type CoinAware struct {
	n     int
	step  time.Duration
	toss  func(epoch uint64, proposer int, round uint32) bool
	coins map[coinName]uint8
}

// How many steps CoinAware holds a message at most.
const (
	splitSteps = 24
	steerSteps = 16
)

// NewCoinAware returns a scheduler for a network whose messages take about step.
// It calls toss only once a correct replica has released its share, which with
// the shares of f Byzantine ones makes the coin.
func NewCoinAware(n int, step time.Duration, toss func(epoch uint64, proposer int, round uint32) bool) *CoinAware {
	return &CoinAware{n: n, step: step, toss: toss, coins: map[coinName]uint8{}}
}

// Sent learns a coin from its first share.
func (s *CoinAware) Sent(_ int, m *wire.Message) {
	if m.Kind != wire.KindCoinShare {
		return
	}
	name := coinName{m.Epoch, m.Proposer, m.Round}
	if _, known := s.coins[name]; !known {
		s.coins[name] = 0
		if s.toss(m.Epoch, int(m.Proposer), m.Round) {
			s.coins[name] = 1
		}
	}
}

// Hold attacks one proposer's broadcast and agreement in each epoch.
func (s *CoinAware) Hold(from, to int, m *wire.Message, age time.Duration) time.Duration {
	if uint64(m.Proposer) != m.Epoch%uint64(s.n) {
		return 0
	}
	switch m.Kind {
	case wire.KindWitness, wire.KindWitnessRoot, wire.KindHave, wire.KindReady, wire.KindLearn:
		if late := 1 + int(m.Epoch)%(s.n/2); (to+s.n-1-int(m.Proposer))%s.n < late {
			return max(0, splitSteps*max(s.step, time.Millisecond)-age)
		}
	case wire.KindBVal, wire.KindAux, wire.KindConf:
		if age < steerSteps*s.step && s.steers(to, m) {
			return 2 * s.step
		}
	}
	return 0
}

func (s *CoinAware) steers(to int, m *wire.Message) bool {
	coin, known := s.coins[coinName{m.Epoch, m.Proposer, m.Round}]
	switch {
	case !known:
		return to == (int(m.Proposer)+int(m.Round))%s.n
	case m.Kind == wire.KindConf:
		return m.Value&(1<<coin) != 0
	}
	return m.Value == coin
}

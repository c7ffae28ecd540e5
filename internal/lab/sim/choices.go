package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mibft/mib/internal/lab/byzantine"
)

// None turns off an adversary, the scheduler or the faults in Choices.
const None = "none"

// Choices fixes parts of a scenario. The seed decides whatever is left zero.
type Choices struct {
	Protocol  string
	N, F      int
	Network   string
	Adversary string // one mode for all f, or None
	Scheduler string
	Faults    string // a comma-separated list of FaultKinds, or None
	Crypto    string // "real" or "stand-in"
	Requests  int
}

// MaxRequests bounds Choices.Requests.
const MaxRequests = 100_000

// AdversaryNames lists what Choices.Adversary can be besides None.
func AdversaryNames() []string {
	return append(byzantine.SimulatedModes(), Stopped, NeverReads, LostDisk, RolledBack)
}

// Command is the command line that replays a seed.
func (c Choices) Command(seed uint64) string {
	command := fmt.Sprintf("mib sim --seed %d", seed)
	for _, flag := range [][2]string{
		{"protocol", c.Protocol}, {"n", fmt.Sprint(c.N)}, {"f", fmt.Sprint(c.F)}, {"network", c.Network}, {"adversary", c.Adversary},
		{"scheduler", c.Scheduler}, {"faults", c.Faults}, {"crypto", c.Crypto}, {"requests", fmt.Sprint(c.Requests)},
	} {
		if flag[1] != "" && flag[1] != "0" {
			command += " --" + flag[0] + " " + flag[1]
		}
	}
	return command
}

func (c Choices) check() error {
	if c.Requests < 0 || c.Requests > MaxRequests {
		return fmt.Errorf("%d requests are out of range: choose 1 to %d", c.Requests, MaxRequests)
	}
	err := cmp.Or(
		oneOf("adversary", c.Adversary, append(AdversaryNames(), None)...),
		oneOf("scheduler", c.Scheduler, CoinScheduler, HoldBackScheduler, None),
		oneOf("cryptography", c.Crypto, "real", "stand-in"))
	for kind := range strings.SplitSeq(c.Faults, ",") {
		err = cmp.Or(err, oneOf("fault", kind, string(Crash), string(Cut), string(Stall), None))
	}
	return err
}

func oneOf(what, name string, names ...string) error {
	if name == "" || slices.Contains(names, name) {
		return nil
	}
	return fmt.Errorf("unknown %s %q: choose one of %s", what, name, strings.Join(names, ", "))
}

package chaos

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"

	"github.com/mibft/mib/internal/config/setup"
	"github.com/mibft/mib/internal/lab/chaos/harness"
	"github.com/mibft/mib/internal/lab/localcluster"
)

// network is a namespace for each replica, on a bridge in the namespace of this
// process, which has no route to anywhere else. Faults drop only the replicas'
// UDP, so clients still reach both sides of a partition.
type network struct {
	n        int
	impaired []int
}

func namespace(replica int) string { return fmt.Sprint("replica", replica) }

func address(replica int) string { return fmt.Sprint("10.77.0.", replica+1) }

func newNetwork(n int) (*network, error) {
	if _, err := exec.LookPath("nft"); err != nil {
		return nil, errors.New("nft is missing: install nftables, or give --loopback")
	}
	// The names of namespaces are files under /run; these stay out of the host's.
	if err := harness.MountMemory("/run", 1<<20); err != nil {
		return nil, err
	}
	err := ip("link set lo up", "link add hub type bridge", "address add 10.77.0.254/24 dev hub", "link set hub up")
	for i := 0; i < n && err == nil; i++ {
		err = addHost(namespace(i), address(i))
	}
	return &network{n: n}, err
}

func addHost(name, address string) error {
	return ip(
		"netns add "+name,
		"link add "+name+" type veth peer name eth0 netns "+name,
		"link set "+name+" master hub up",
		"-n "+name+" address add "+address+"/24 dev eth0",
		"-n "+name+" link set eth0 up",
		"-n "+name+" link set lo up",
	)
}

// place puts each replica of a cluster in its namespace.
func (w *network) place(o *localcluster.Options) {
	for replica := range w.n {
		o.Setup.Hosts = append(o.Setup.Hosts, address(replica))
	}
	o.Setup.BasePort, o.Setup.AdminHost, o.Setup.NoTLS, o.Setup.NoToken = setup.DefaultBasePort, "0.0.0.0", true, true
	o.Prefix = func(replica int) []string { return []string{"ip", "netns", "exec", namespace(replica)} }
}

// drop loses packets on arrival, so that the sender is told nothing.
func (w *network) drop(from, to []int, percent int) error {
	sources := make([]string, len(from))
	for i, replica := range from {
		sources[i] = address(replica)
	}
	rules := fmt.Sprintf(`add table ip chaos
		add chain ip chaos input { type filter hook input priority 0; }
		add rule ip chaos input ip saddr { %s } ip protocol udp numgen random mod 100 <= %d counter drop`, strings.Join(sources, ", "), percent-1)
	for _, replica := range to {
		w.impaired = append(w.impaired, replica)
		if _, err := nft(replica, rules); err != nil {
			return err
		}
	}
	return nil
}

// heal ends all faults, and returns how many packets they dropped.
func (w *network) heal() (dropped int, err error) {
	if w == nil {
		return 0, nil
	}
	for _, replica := range w.impaired {
		rules, err := nft(replica, "list ruleset")
		if err == nil {
			_, err = nft(replica, "flush ruleset")
		}
		if err != nil {
			return 0, err
		}
		for _, counter := range strings.Split(rules, "counter packets ")[1:] {
			var packets int
			_, _ = fmt.Sscan(counter, &packets)
			dropped += packets
		}
	}
	w.impaired = nil
	return dropped, nil
}

func nft(replica int, script string) (string, error) {
	command := exec.Command("ip", "netns", "exec", namespace(replica), "nft", "-f", "-")
	command.Stdin = strings.NewReader(script + "\n")
	output, err := command.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("nft: %w: %s", err, output)
	}
	return string(output), nil
}

func ip(commands ...string) error {
	if _, ok := harness.Isolated(); !ok {
		return errors.New("refusing to change a network namespace that is not its own")
	}
	for _, command := range commands {
		output, err := exec.Command("ip", strings.Fields(command)...).CombinedOutput()
		if errors.Is(err, exec.ErrNotFound) {
			return errors.New("ip is missing: install iproute2, or give --loopback")
		} else if err != nil {
			return fmt.Errorf("ip %s: %w: %s", command, err, output)
		}
	}
	return nil
}

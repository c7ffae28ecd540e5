package operator

import (
	"fmt"
	"net"
	"slices"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
)

// Plan is what a change does, for an operator to read before signing.
type Plan struct {
	Generation uint64   `json:"generation"` // the one that it makes
	Protocol   string   `json:"protocol"`
	N          int      `json:"n"`
	F          int      `json:"f"`
	Effects    []string `json:"effects"`
	Warnings   []string `json:"warnings"`

	next *charter.Charter
}

func (p *Plan) note(format string, args ...any) {
	p.Effects = append(p.Effects, fmt.Sprintf(format, args...))
}

func (p *Plan) warn(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

// compare describes every difference, since the proposer may hope that one goes unseen.
func (d *Desk) compare(next *charter.Charter) (*Plan, error) {
	present := d.folder.Cluster.Of(d.generation)
	p := &Plan{Generation: d.generation.Number + 1, Protocol: next.Protocol.Name, N: len(next.Cards), F: next.F, Warnings: []string{}, next: next}
	for replica, key := range d.generation.Keys {
		if next.Index(key) < 0 {
			p.note("removes member %s at %s, which is replica %d", key.Fingerprint(), present.Members[replica].Address, replica)
		}
	}
	for replica, card := range next.Cards {
		name := card.Signing.Fingerprint()
		switch was := d.generation.Index(card.Signing); {
		case was < 0:
			p.note("adds member %s at %s (%s) as replica %d", name, card.Address, card.API, replica)
		case present.Charter != nil && present.Charter.Cards[was] != card:
			p.note("gives member %s another card, with the addresses %s and %s, as replica %d", name, card.Address, card.API, replica)
		case was != replica:
			p.note("renumbers replica %d as %d", was, replica)
		}
	}
	noteValue(p, "protocol", present.Protocol.Name, next.Protocol.Name)
	noteValue(p, "n", present.N, p.N)
	noteValue(p, "f", present.F, next.F)
	noteValue(p, "overlap", present.Overlap, next.Overlap)
	noteValue(p, "max_batch_txs", present.MaxBatchTxs, next.MaxBatchTxs)
	noteValue(p, "max_batch_bytes", present.MaxBatchBytes, next.MaxBatchBytes)
	noteValue(p, "compression", present.Compression, next.Compression)
	p.note("makes new threshold keys")
	d.weigh(p)
	return p, checkAddresses(next)
}

func noteValue[T comparable](p *Plan, name string, from, to T) {
	if from != to {
		p.note("changes %s from %v to %v", name, from, to)
	}
}

// checkAddresses goes beyond what the log's rules can judge alike on every replica.
func checkAddresses(next *charter.Charter) error {
	var c config.Cluster
	for _, card := range next.Cards {
		c.Members = append(c.Members, config.Member{Address: card.Address, API: card.API, Admin: card.Admin})
	}
	if err := c.CheckMembers(); err != nil {
		return fmt.Errorf("the next generation could not run: %w", err)
	}
	return nil
}

func (d *Desk) weigh(p *Plan) {
	var staying, absent, local []int
	for replica, card := range p.next.Cards {
		if host, _, _ := net.SplitHostPort(card.Address); config.IsLoopback(host) {
			local = append(local, replica)
		}
		was := d.generation.Index(card.Signing)
		if was < 0 {
			continue
		}
		if staying = append(staying, was); slices.ContainsFunc(d.status.Peers, func(peer types.Peer) bool { return peer.Replica == was && !peer.Connected }) {
			absent = append(absent, was)
		}
	}
	if len(absent) >= p.F {
		p.warn("it leaves no fault to spare: the next generation tolerates f=%d, and the staying replicas %v are down or out of reach", p.F, absent)
	}
	if old := d.generation.F; p.F < old {
		p.warn("it lowers f from %d to %d, so there are fewer faults to spare", old, p.F)
	} else if p.F > old && len(staying) > old {
		p.warn("it raises f from %d to %d, but %d members keep their keys, and any %d of those can forge blocks for a client with an older cluster.toml: "+
			"give them new identities, with mib keygen --next and --replace", old, p.F, len(staying), old+1)
	}
	if len(local) > 0 && len(local) < p.N {
		p.warn("the next replicas %v have loopback addresses, which members on other hosts cannot reach", local)
	}
}

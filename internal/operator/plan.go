package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/protocol"
)

// cardPatience bounds the wait for a dealt member's card.
const cardPatience = 10 * time.Second

// Edit is how the next generation differs. A zero keeps what there is.
type Edit struct {
	Add     []string       // paths of cards
	Remove  []int          // present replicas
	Replace map[int]string // paths of cards, by present replica

	Protocol                               string
	F, Overlap, MaxBatchTxs, MaxBatchBytes int
	Compression                            *charter.Compression
}

// Draft works out an edit, and signs nothing.
func (d *Desk) Draft(ctx context.Context, e Edit) (*Plan, error) {
	if err := e.check(d.generation.N()); err != nil {
		return nil, err
	}
	next, err := e.shape(d.folder.Cluster.Of(d.generation))
	if err != nil {
		return nil, err
	}
	sources, err := d.collect(ctx, e, next)
	if err != nil {
		return nil, err
	}
	err = next.Check()
	if repeat, ok := errors.AsType[*charter.Repeat](err); ok {
		return nil, fmt.Errorf("%s and %s have the same %s: each member needs its own, so use --replace for one that takes another's place",
			sources[repeat.First], sources[repeat.Second], repeat.What)
	}
	if err != nil {
		return nil, err
	}
	return d.compare(next)
}

func (e *Edit) check(n int) error {
	named := append(slices.Sorted(maps.Keys(e.Replace)), e.Remove...)
	for at, replica := range named {
		if replica < 0 || replica >= n {
			return fmt.Errorf("there is no replica %d: mib member list shows 0 to %d", replica, n-1)
		}
		if slices.Contains(named[:at], replica) {
			return fmt.Errorf("replica %d is removed or replaced twice: name it once", replica)
		}
	}
	return nil
}

// shape returns the next charter without its cards. A value that was the default
// for the present size becomes the default for the next.
func (e *Edit) shape(present *config.Cluster) (*charter.Charter, error) {
	spec, err := protocol.Lookup(cmp.Or(e.Protocol, present.Protocol.Name))
	if err != nil {
		return nil, err
	}
	n := present.N + len(e.Add) - len(e.Remove)
	f, err := spec.Faults(n, e.F)
	if err != nil {
		return nil, err
	}
	if most, _ := present.Protocol.Faults(present.N, 0); e.F == 0 && present.F < most {
		f = min(f, present.F)
	}
	usual := func(n, overlap int) config.Cluster {
		c := config.Cluster{N: n, Overlap: overlap, DuplicateWindow: present.DuplicateWindow}
		c.FillDefaults()
		return c
	}
	before, after := usual(present.N, present.Overlap), usual(n, cmp.Or(e.Overlap, present.Overlap))
	carry := func(value, usualBefore, usualAfter int) int {
		if value == usualBefore {
			return usualAfter
		}
		return value
	}
	return &charter.Charter{Protocol: spec, F: f, Parameters: charter.Parameters{
		Overlap: after.Overlap, DuplicateWindow: present.DuplicateWindow,
		MaxBatchTxs:   cmp.Or(e.MaxBatchTxs, carry(present.MaxBatchTxs, before.MaxBatchTxs, after.MaxBatchTxs)),
		MaxBatchBytes: cmp.Or(e.MaxBatchBytes, carry(present.MaxBatchBytes, before.MaxBatchBytes, after.MaxBatchBytes)),
		Compression:   *cmp.Or(e.Compression, &present.Compression),
	}}, nil
}

// collect fills in the cards, and says where each is from.
func (d *Desk) collect(ctx context.Context, e Edit, next *charter.Charter) (sources []string, err error) {
	var loads []func() (charter.Card, error)
	fromFile := func(path string) {
		sources, loads = append(sources, path), append(loads, func() (charter.Card, error) { return config.LoadCard(path) })
	}
	for replica := range d.generation.N() {
		if path, replaced := e.Replace[replica]; replaced {
			fromFile(path)
		} else if !slices.Contains(e.Remove, replica) {
			sources, loads = append(sources, fmt.Sprint("replica ", replica)), append(loads, func() (charter.Card, error) { return d.cardOf(ctx, replica) })
		}
	}
	for _, path := range e.Add {
		fromFile(path)
	}
	next.Cards = make([]charter.Card, len(loads))
	errs := make([]error, len(loads))
	var loading sync.WaitGroup
	for i, load := range loads {
		loading.Go(func() { next.Cards[i], errs[i] = load() })
	}
	loading.Wait()
	return sources, cmp.Or(errs...)
}

// cardOf asks a dealt member, whose card is in no generation yet.
func (d *Desk) cardOf(ctx context.Context, replica int) (card charter.Card, err error) {
	switch {
	case d.generation.Charter != nil:
		return d.generation.Charter.Cards[replica], nil
	case replica == d.status.Replica:
		return d.folder.OwnCard()
	}
	ctx, cancel := context.WithTimeout(ctx, cardPatience)
	defer cancel()
	data, err := memberEndpoint(d.folder.Cluster, replica, d.folder.Token).call(ctx, "/v1/card", nil)
	if err == nil {
		card, err = config.ParseCard("its answer", data)
	}
	if err == nil && card.Signing != d.generation.Keys[replica] {
		err = errors.New("it shows the card of another key")
	}
	if err != nil {
		return card, fmt.Errorf("replica %d stays, but gives no card (%w): upgrade and start it, or have its operator run mib member card, and add --replace %[1]d=CARD", replica, err)
	}
	return card, nil
}

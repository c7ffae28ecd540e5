package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/core/membership"
)

// chain returns the cluster's generations, extended by those that the receipt carries.
func (r *Receipt) chain(cluster *Cluster) (membership.Chain, error) {
	chain := cluster.config.Chain()
	var carried *membership.Generation
	for _, encoded := range r.Successions {
		next, err := membership.DecodeGeneration(encoded)
		switch known := chain.All(); {
		case err != nil:
		case next.Charter != nil || carried != nil && next.Number != carried.Number+1:
			err = errors.New("its successions are not brief and consecutive")
		case next.Number > uint64(len(known)):
			err = fmt.Errorf("its successions start at generation %d, and this cluster.toml ends at %d: run mib member refresh", next.Number, len(known)-1)
		case next.Number == uint64(len(known)):
			chain, err = chain.Extend(next)
		case next.Hash() != known[next.Number].Hash():
			err = fmt.Errorf("its generation %d is not that of this cluster.toml", next.Number)
		}
		if err != nil {
			return chain, fmt.Errorf("%w: %w", ErrInvalid, err)
		}
		carried = next
	}
	switch number := chain.At(r.Height).Number; {
	case carried != nil && carried.Number != number:
		return chain, fmt.Errorf("%w: block %d is of generation %d, but its successions end at %d", ErrInvalid, r.Height, number, carried.Number)
	case number == 0 && r.Version != types.ReceiptVersion:
		return chain, fmt.Errorf("%w: it is of a later generation than this cluster.toml knows, and lacks the successions: run mib member refresh", ErrInvalid)
	case number > 0 && r.Version == types.ReceiptVersion:
		return chain, fmt.Errorf("%w: it claims generation 0, but block %d is of generation %d", ErrInvalid, r.Height, number)
	}
	return chain, nil
}

// successions returns what the receipts of a height carry, and their version.
func (c *Cluster) successions(height uint64) (carried []Hex, version int) {
	encoded, version := types.Successions(c.config.Chain(), height, 0)
	for _, succession := range encoded {
		carried = append(carried, Hex(succession))
	}
	return carried, version
}

// marks reports whether a committed transaction is a control record.
func (c *Cluster) marks(height uint64, tx []byte) bool {
	return membership.HasPrefix(tx) && c.config.Chain().Marks(height, tx)
}

// Generation counts the changes of members that led to this list of them.
func (c *Cluster) Generation() uint64 { return c.config.Chain().Latest().Number }

// TOML returns a cluster.toml that knows the same generations.
func (c *Cluster) TOML() []byte { return c.config.WithChain(c.config.Chain()).TOML() }

// Generations returns the encodings of the generations from 1 on, each with its
// succession. The last, and perhaps others, also have their members' cards.
func (c *Cluster) Generations() (encoded [][]byte) {
	for _, g := range c.config.Chain().All()[1:] {
		encoded = append(encoded, g.Append(nil))
	}
	return encoded
}

// extend returns the cluster as of the last of some generations, if their successions hold.
func (c *Cluster) extend(later ...*membership.Generation) (_ *Cluster, err error) {
	chain := c.config.Chain()
	for _, next := range later {
		if chain, err = chain.Extend(next); err != nil {
			return nil, err
		}
	}
	if chain.Latest().Charter == nil {
		return nil, errors.New("the last generation is without its members' cards")
	}
	return &Cluster{c.config.WithChain(chain).Newest()}, nil
}

// FullGeneration returns the encoding of one of Cluster's Generations with its
// dealings, which a replica needs to derive its keys, and so a backup too.
func (c *Client) FullGeneration(ctx context.Context, number uint64) (encoded []byte, err error) {
	known := c.Cluster().config.Chain().All()
	if number == 0 || number >= uint64(len(known)) {
		return nil, fmt.Errorf("generation %d: %w", number, ErrNotFound)
	}
	before := membership.NewChain(known[0])
	for _, g := range known[1:number] {
		if before, err = before.Extend(g); err != nil {
			return nil, err
		}
	}
	op := c.begin(ctx, reading)
	defer op.finish()
	err = op.failOver(func(s session) error {
		later, err := s.generations(number, true)
		if err != nil {
			return err
		}
		if _, err := before.Extend(later[0]); err != nil || later[0].Hash() != known[number].Hash() || later[0].Dealings == nil {
			return fmt.Errorf("%w: it does not show generation %d with its dealings", ErrInvalid, number)
		}
		encoded = later[0].Append(nil)
		return nil
	})
	return encoded, err
}

// generations returns one generation or more, none of them verified.
func (s session) generations(from uint64, dealings bool) (later []*membership.Generation, err error) {
	path := fmt.Sprintf("/v1/generations?from=%d&dealings=%t", from, dealings)
	data, _, err := s.roundTrip(http.MethodGet, path, nil, types.MaxGenerationsBytes)
	if err != nil {
		return nil, err
	}
	var page types.Generations
	if err := types.Decode(data, &page); err != nil {
		return nil, malformed(err)
	}
	for _, g := range page.Generations {
		next, err := membership.DecodeGeneration(g.Encoded)
		if err != nil {
			return nil, malformed(err)
		}
		later = append(later, next)
	}
	if later == nil {
		return nil, fmt.Errorf("it does not show generation %d", from)
	}
	return later, nil
}

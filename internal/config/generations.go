package config

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
)

// refreshedVersion is the version of a cluster.toml that also has later generations.
const refreshedVersion = 3

// history is what a Cluster knows beyond generation 0.
type history struct {
	origin *Cluster
	chain  membership.Chain
	// places are the file's addresses. They belong to an identity, so they hold
	// in every generation, and a member moves by taking a new one.
	places map[charter.Key]Member
}

func (c *Cluster) known() history {
	if c.history != nil {
		return *c.history
	}
	origin := membership.Origin(c.ID, c.Protocol, c.F, c.parameters(), c.Keys.Signing, c.Charter)
	h := history{c, membership.NewChain(origin), make(map[charter.Key]Member)}
	for i, key := range origin.Keys {
		h.places[key] = c.Members[i]
	}
	return h
}

// Chain is the generations that the file proves: 0, and those of a refreshed file.
func (c *Cluster) Chain() membership.Chain { return c.known().chain }

// Dealt reports whether generation 0 had a dealer, and so one token for all.
func (c *Cluster) Dealt() bool {
	return c.Charter == nil || c.history != nil && c.history.origin.Charter == nil
}

// Newest is Of for the latest generation of Chain.
func (c *Cluster) Newest() *Cluster { return c.Of(c.Chain().Latest()) }

// Of describes the cluster in a generation, which must not be brief. Above
// generation 0, Keys has only the signing keys.
func (c *Cluster) Of(g *membership.Generation) *Cluster {
	h := c.known()
	view := *h.origin
	view.history = &h
	if g.Number == 0 {
		return &view
	}
	view.Protocol, view.N, view.F, view.Charter = g.Protocol, g.N(), g.F, g.Charter
	view.setParameters(g.Parameters)
	view.Keys, view.Members = &keys.Public{N: g.N(), F: g.F, Signing: g.SigningKeys()}, make([]Member, g.N())
	for i, key := range g.Keys {
		var edited bool
		if view.Members[i], edited = h.places[key]; !edited {
			view.Members[i] = memberAt(&g.Charter.Cards[i])
		}
	}
	return &view
}

// WithChain returns generation 0 of a cluster that knows a longer chain, whose
// latest generation must not be brief.
func (c *Cluster) WithChain(chain membership.Chain) *Cluster {
	h := c.known()
	h.chain = chain
	return (&Cluster{history: &h}).Of(chain.All()[0])
}

// laterKeys are the tables that mib member refresh adds to a cluster.toml.
type laterKeys struct {
	Generations []generationFile `toml:"generation"`
}

type generationFile struct {
	Proof    string      `toml:"proof"`
	Replicas []placeFile `toml:"replica"`
}

func (file *laterKeys) extend(c *Cluster, version int) (*Cluster, error) {
	const remedy = "restore the file, or run mib member refresh on the first one"
	if refreshed := len(file.Generations) > 0; refreshed != (version == refreshedVersion) {
		return nil, keyErrorf("version", "version = %d is for a file with [[generation]] tables, and for no other: %s", refreshedVersion, remedy)
	} else if !refreshed {
		return c, nil
	}
	chain := c.Chain()
	for i, table := range file.Generations {
		var g *membership.Generation
		data, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(table.Proof), ""))
		if err == nil {
			g, err = membership.DecodeGeneration(data)
		}
		if err == nil {
			chain, err = chain.Extend(g)
		}
		if err != nil {
			return nil, fmt.Errorf("the proof of generation %d is damaged: %w: %s", i+1, err, remedy)
		}
	}
	latest, places := chain.Latest(), file.Generations[len(file.Generations)-1].Replicas
	if latest.Charter == nil || len(places) != latest.N() {
		return nil, fmt.Errorf("the last generation lacks its members: %s", remedy)
	}
	c = c.WithChain(chain)
	c.history.places = maps.Clone(c.history.places)
	for i, place := range places {
		var err error
		if c.history.places[latest.Keys[i]], err = place.member(i); err != nil {
			return nil, err
		}
	}
	if err := c.Newest().CheckMembers(); err != nil {
		return nil, fmt.Errorf("in generation %d, %s", latest.Number, err.Error()) // without the line of generation 0's key
	}
	return c, nil
}

const generationsComment = `
# The members have changed since. Each later generation is proved by the one
# before. The last has the present replicas, whose addresses may be edited.
`

func (c *Cluster) appendGenerations(out []byte) []byte {
	later := c.Chain().All()[1:]
	if len(later) == 0 {
		return out
	}
	out = append(out, generationsComment...)
	for i, g := range later {
		if g = g.WithoutDealings(); i < len(later)-1 {
			g = g.Brief()
		}
		lines := slices.Collect(slices.Chunk(base64.StdEncoding.AppendEncode(nil, g.Append(nil)), 100))
		out = fmt.Appendf(out, "\n[[generation]] # %d, from height %d\nproof = '''\n%s\n'''\n", g.Number, g.First, bytes.Join(lines, []byte("\n")))
	}
	newest := c.Newest()
	for i, m := range newest.Members {
		out = appendPlace(fmt.Appendf(out, "\n[[generation.replica]] # %d, member %s\n", i, newest.Charter.Cards[i].Signing.Fingerprint()), m)
	}
	return out
}

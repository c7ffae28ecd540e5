package vectors

import (
	"crypto/ed25519"
	"maps"
	"slices"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/membership/membershiptest"
	"github.com/mibft/mib/ledger/block"
)

// later is a receipt of a height, signed by some members of chartertest as replicas 0 and up.
func (g *generator) later(height uint64, signers []int, successions ...*membership.Generation) client.Receipt {
	r := g.receipt(hello, height, 100, 4, 5)
	r.Version, r.Header.Accepted, r.Certificate = 2, []int{0, 1, 3}, nil
	rehash(&r)
	for replica, secret := range secretsOf(signers...) {
		signature := ed25519.Sign(secret, block.SigningMessage(g.cluster.ID, height, r.Header.Hash))
		r.Certificate = append(r.Certificate, client.Signature{Replica: replica, Signature: signature})
	}
	for _, generation := range successions {
		r.Successions = append(r.Successions, generation.Brief().Append(nil))
	}
	return r
}

func secretsOf(members ...int) (secrets []ed25519.PrivateKey) {
	for _, member := range members {
		secrets = append(secrets, chartertest.Secret(member))
	}
	return secrets
}

// addSuccessions has four strangers take over at height 10, and seven others, with f = 2, at 20.
func (g *generator) addSuccessions() {
	var founders []ed25519.PrivateKey
	for _, secret := range g.secrets {
		founders = append(founders, secret.Signing)
	}
	four, seven := []int{0, 1, 2, 3}, []int{4, 5, 6, 7, 8, 9, 10}
	chain := membershiptest.Extend(g.cluster.Chain(), founders, chartertest.New("beat", four...), 10)
	chain = membershiptest.Extend(chain, secretsOf(four...), chartertest.New("beat", seven...), 20)
	one, two := chain.All()[1], chain.All()[2]
	signed := func(next *membership.Generation, secrets []ed25519.PrivateKey) *membership.Generation {
		return membershiptest.Signed(g.cluster.ID, next, secrets)
	}
	first := func(succession *membership.Generation) client.Receipt { return g.later(10, four[:2], succession) }
	edited := func(edit func(*client.Receipt)) client.Receipt {
		r := first(one)
		edit(&r)
		return r
	}
	twice := one.Succession
	twice.Signatures = append(slices.Clone(twice.Signatures[1:]), twice.Signatures[1])
	const firstAt, keysAt = 16, 125 // the last byte of the first height, and the first key

	for _, valid := range []struct {
		name    string
		receipt client.Receipt
	}{
		{"the first block of generation 1", first(one)},
		{"the last block of generation 1", g.later(19, four[:2], one)},
		{"generation 2", g.later(20, seven[:3], one, two)},
		{"signed by every old member", first(signed(one, founders))},
	} {
		g.add("succession: "+valid.name, true, hello, text(valid.receipt))
	}
	invalid := map[string]client.Receipt{
		"none":                               g.later(10, four[:2]),
		"one too few signatures":             first(signed(one, founders[:6])),
		"enough signatures, with one twice":  first(one.WithSuccession(twice)),
		"signed by the new members":          first(signed(one, secretsOf(0, 1, 2, 3, 0, 1, 2))),
		"signed for another cluster":         first(membershiptest.Signed(block.Hash{1}, one, founders)),
		"the first is missing":               g.later(20, seven[:3], two),
		"the last is missing":                g.later(20, seven[:3], one),
		"in the wrong order":                 g.later(20, seven[:3], two, one),
		"one twice":                          g.later(10, four[:2], one, one),
		"one beyond the block":               g.later(19, four[:2], one, two),
		"from the grandparent's members":     g.later(20, seven[:3], one, signed(two, founders[:4])),
		"of another parent":                  g.later(20, seven[:3], signed(membershiptest.Unsigned(chain.All()[0], one.Charter, 11), founders), two),
		"starting where its parent does":     g.later(20, seven[:3], one, signed(membershiptest.Unsigned(one, two.Charter, 10), secretsOf(four...))),
		"a block from before the generation": g.later(9, four[:2], one),
		"a block signed by the old members":  g.later(20, four[:3], one, two),
		"a block with the old f+1 signers":   g.later(20, seven[:2], one, two),
		"version 1":                          edited(func(r *client.Receipt) { r.Version = 1 }),
		"another first height":               edited(func(r *client.Receipt) { r.Successions[0][firstAt]-- }),
		"another key":                        edited(func(r *client.Receipt) { r.Successions[0][keysAt+3*32]++ }),
		"another last block":                 edited(func(r *client.Receipt) { r.Successions[0][keysAt+4*32]++ }),
		"a newer format":                     edited(func(r *client.Receipt) { r.Successions[0][0]++ }),
		"cut short":                          edited(func(r *client.Receipt) { r.Successions[0] = r.Successions[0][:200] }),
		"a byte too long":                    edited(func(r *client.Receipt) { r.Successions[0] = append(r.Successions[0], 0) }),
		"with its cards":                     edited(func(r *client.Receipt) { r.Successions[0] = one.Append(nil) }),
	}
	for _, name := range slices.Sorted(maps.Keys(invalid)) {
		g.add("succession: "+name, false, nil, text(invalid[name]))
	}
}

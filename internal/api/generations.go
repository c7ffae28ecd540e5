package api

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/pipeline"
)

const (
	// generationsPage is how many bytes of encodings end an answer of /v1/generations.
	generationsPage = 128 << 10
	// lingerTime is more than twice the time between the SDK's checks for a change.
	lingerTime = 10 * time.Second
)

var errNotMember = refuse(http.StatusServiceUnavailable,
	"this replica is not a member, so it takes no transactions; use one that /v1/generations names, or run mib member refresh").withCode(types.CodeNotMember)

// announceGeneration must follow any reading of the ledger, so that the client
// learns of the generation that signed what it is sent.
func (s *service) announceGeneration(w http.ResponseWriter) {
	if number := s.members().Chain.Latest().Number; number > 0 {
		w.Header().Set(types.GenerationHeader, strconv.FormatUint(number, 10))
	}
}

func (s *service) members() pipeline.Membership { return s.Backend.Membership() }

func (s *service) getGenerations(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r)
	from, dealings := q.number("from", 0), q.flag("dealings", false)
	if q.err != nil {
		return q.err
	}
	all := s.members().Chain.All()
	page, size := types.Generations{Generations: []types.Generation{}, Latest: uint64(len(all) - 1)}, 0
	for _, g := range all[min(from, uint64(len(all))):] {
		if !dealings {
			g = g.WithoutDealings()
		}
		described := s.describeGeneration(g)
		page.Generations = append(page.Generations, described)
		// A page ends with cards, since a client can go on only to members whose addresses it has.
		if size += len(described.Encoded); size >= generationsPage && g.Charter != nil {
			break
		}
	}
	s.writeJSON(w, http.StatusOK, page)
	return nil
}

func (s *service) describeGeneration(g *membership.Generation) types.Generation {
	described := types.Generation{Number: g.Number, Hash: g.Hash(), FirstHeight: g.First, Protocol: g.Protocol.Name, N: g.N(), F: g.F}
	for i := range g.Keys {
		member := types.Member{Replica: i, SigningKey: g.Keys[i][:]}
		member.Address, member.API = s.addresses(g, i)
		described.Members = append(described.Members, member)
	}
	if g.Number > 0 {
		described.Encoded = g.Append(nil)
		described.Succession = &types.Succession{
			Change: g.Change, Height: g.First - 1, Block: g.Succession.Block, Signatures: types.FromCertificate(g.Succession.Signatures),
		}
	}
	return described
}

// addresses are those on a member's card. A dealt generation 0 has only cluster.toml.
func (s *service) addresses(g *membership.Generation, replica int) (peer, api string) {
	if g.Charter != nil {
		return g.Charter.Cards[replica].Address, g.Charter.Cards[replica].API
	}
	if file := s.Replica.Cluster; g.Number == 0 && file.Charter == nil {
		return file.Members[replica].Address, file.Members[replica].API
	}
	return "", ""
}

func describeChanges(members *pipeline.Membership) (changes []types.Change) {
	list := func(replicas []int) []int { return append([]int{}, replicas...) } // never null
	for _, p := range members.Changes {
		change := types.Change{
			Change: p.ID, Stage: string(p.Stage), Proposer: p.Proposer, Approvals: list(p.Approvals), WaitingFor: list(p.WaitingFor),
			Protocol: p.Charter.Protocol.Name, N: len(p.Charter.Cards), F: p.Charter.F, Newcomers: list(p.Newcomers),
		}
		if p.Stage != membership.Approving {
			change.Unreachable = members.Unreachable
		}
		changes = append(changes, change)
	}
	return changes
}

func (m samples) members(members *pipeline.Membership) {
	m.gauge("generation", "The generation of the cluster's members, from 0.", float64(members.Chain.Latest().Number))
	m.gauge("member", "1 if the replica is a member of that generation.", truth(members.Self >= 0))
	m.gauge("open_changes", "Changes of members that are proposed and not yet carried out.", float64(len(members.Changes)))
	m.gauge("bad_dealers", "Members that are proved to have dealt bad shares of the present keys.", float64(len(members.BadDealers)))
	for _, p := range members.Changes {
		m.gauge("change_waiting_members", "Members that an open change waits for, with its stage as a label.", float64(len(p.WaitingFor)),
			"change", strconv.FormatUint(p.ID, 10), "stage", string(p.Stage))
	}
}

// Linger keeps a retired replica's ports open for a while if too few of its
// generation stay at their addresses to tell the clients of the next one.
// It may be called once.
func (s *Server) Linger(ctx context.Context) {
	if !s.service.clientsCouldBeLost() {
		return
	}
	s.service.Logger.Info("retired; telling clients where the cluster has gone before exiting", "for", lingerTime)
	close(s.service.retired)
	pause(ctx, lingerTime)
}

func (s *service) clientsCouldBeLost() bool {
	all := s.members().Chain.All()
	if len(all) < 2 {
		return false
	}
	old, next, staying := all[len(all)-2], all[len(all)-1], 0
	for replica, key := range old.Keys {
		_, api := s.addresses(old, replica)
		if slices.ContainsFunc(next.Charter.Cards, func(card charter.Card) bool { return card.Signing == key || card.API == api }) {
			staying++
		}
	}
	return staying <= old.F
}

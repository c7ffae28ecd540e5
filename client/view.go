package client

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config"
)

// memberCheck is how often a client looks for a change of members, whatever else
// it does. Members that all leave at once answer for 10 s more.
const memberCheck = 4 * time.Second

// emptyAnswer is the cheapest way to hear which generation a replica is in.
const emptyAnswer = "/v1/generations?from=9223372036854775807"

var errChosenLeft = errors.New("the replica chosen for private submission is no longer a member, and nothing more was sent: choose another")

// A view is the members of one generation, and the means to reach them. The
// client replaces it when it has verified a newer generation, and never goes back.
type view struct {
	cluster *Cluster
	http    []*http.Client // by replica
	tokens  []string       // by replica
	roster  *roster
	chosen  int // for private submission; -1 if there is none, or it has left
}

func (c *Client) newView(cluster *Cluster, tokens []string) *view {
	v := &view{cluster: cluster, tokens: tokens, roster: newRoster(cluster.N()), chosen: -1}
	if c.options.PrivateTo != nil { // a replacement gets the number, but not the trust
		v.chosen = cluster.config.Chain().Latest().Index(c.chosen)
	}
	v.http = newHTTPClients(cluster, v.chosen)
	return v
}

// lacksOwnToken reports whether the client has tokens, but none that is meant for
// this replica. A dealer's token is only tried on those who joined later.
func (v *view) lacksOwnToken(replica int) bool {
	cluster, token := v.cluster.config, v.tokens[replica]
	if token == "" {
		return slices.Max(v.tokens) != ""
	}
	return v.cluster.founder(replica) < 0 && !strings.HasPrefix(token, config.TokenTag(&cluster.Charter.Cards[replica]))
}

func (v *view) closeIdle() {
	for _, connections := range v.http {
		connections.CloseIdleConnections()
	}
}

// adopt moves on to a cluster, unless another call has already got as far.
func (c *Client) adopt(cluster *Cluster) {
	c.adopting.Lock()
	defer c.adopting.Unlock()
	old := c.view.Load()
	if cluster.Generation() <= old.cluster.Generation() {
		return
	}
	tokens, err := c.tokensFor(cluster.config)
	if err != nil {
		c.options.Logger.Warn("no tokens for the new members", "error", err)
		tokens = make([]string, cluster.N())
	}
	c.view.Store(c.newView(cluster, tokens))
	old.closeIdle()
	c.options.Logger.Info("the members have changed", "generation", cluster.Generation(), "n", cluster.N(), "f", cluster.F())
}

// keepUp learns the generations that an answer announces, before the answer is used.
func (s session) keepUp(response *http.Response) error {
	announced, _ := strconv.ParseUint(response.Header.Get(types.GenerationHeader), 10, 64)
	for cluster := s.client.Cluster(); cluster.Generation() < announced; cluster = s.client.Cluster() {
		if err := s.learnAfter(cluster); err != nil {
			// Only quoted, since a refusal to prove a claim is no word on what was asked.
			return fmt.Errorf("%w: it claims generation %d: %s", ErrInvalid, announced, quote(err.Error()))
		}
	}
	return nil
}

// learnAfter gets at least one generation further, or fails.
func (s session) learnAfter(known *Cluster) error {
	later, err := s.generations(known.Generation()+1, false)
	if err != nil {
		return err
	}
	cluster, err := known.extend(later...)
	if err != nil {
		return err
	}
	s.client.adopt(cluster)
	return nil
}

// watchMembers keeps a client from being left behind while it is idle, or uses
// a replica that hides a change. It starts with the first use.
func (c *Client) watchMembers() {
	for sleep(c.life, memberCheck) {
		if !c.used.Load() {
			continue
		}
		v := c.view.Load()
		// Of f+1 one is correct, and each answer says its generation.
		for _, replica := range v.roster.order()[:v.cluster.F()+1] {
			s := session{ctx: c.life, client: c, view: v, replica: replica, patience: memberCheck}
			c.workers.Go(func() {
				if _, err := s.get(emptyAnswer, maxErrorBody); err != nil && !answered(err) {
					v.roster.suspect(replica)
				}
			})
		}
	}
}

func answered(err error) bool {
	_, refused := errors.AsType[*refusal](err)
	return refused
}

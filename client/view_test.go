package client

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/core/membership/membershiptest"
)

func (l *mockLog) identities() (secrets []ed25519.PrivateKey) {
	for _, secret := range l.secrets {
		secrets = append(secrets, secret.Signing)
	}
	return secrets
}

// handOver gives the log, from its next block on, to the members of a charter from chartertest.
func (l *mockLog) handOver(next *charter.Charter, members []int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seal(nil)
	l.chain = membershiptest.Extend(l.chain, l.identities(), next, uint64(len(l.blocks))+1)
	l.secrets, l.signers = nil, chartertest.First(next.F+1)
	for _, member := range members {
		l.secrets = append(l.secrets, &keys.Secret{Signing: chartertest.Secret(member)})
	}
}

// moveTo hands the log over to members at new addresses.
func (l *mockLog) moveTo(t *testing.T, protocol string, members ...int) {
	next := chartertest.New(protocol, members...)
	for replica, member := range members {
		server := httptest.NewServer(l.handler(replica))
		t.Cleanup(server.Close)
		next.Cards[replica].API = server.URL
		must(0, next.Cards[replica].Sign(chartertest.Secret(member)))
	}
	l.handOver(next, members)
}

// getGenerations answers with one generation at a time.
func (l *mockLog) getGenerations(w http.ResponseWriter, r *http.Request) {
	page := types.Generations{Latest: l.chain.Latest().Number}
	if from := must(strconv.ParseUint(r.URL.Query().Get("from"), 10, 64)); from <= page.Latest {
		page.Generations = []types.Generation{{Encoded: l.chain.All()[from].Append(nil)}}
	}
	answer(w, 200, page)
}

// leaving replicas only tell of the generations once the flag is set.
func leaving(left *atomic.Bool) []behaviour {
	return everyone(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if left.Load() && r.URL.Path != "/v1/generations" {
			w.Header().Set(types.GenerationHeader, "1")
			refuse(w, 503, types.CodeNotMember)
			return
		}
		honest.ServeHTTP(w, r)
	})
}

func TestAClientFollowsChangesToNewAddresses(t *testing.T) {
	l := newMockLog(ours)
	var left atomic.Bool
	c, ctx := l.connect(t, Options{}, leaving(&left)...)
	first := c.Cluster()
	receipts := must(c.SubmitBatch(ctx, asBytes([]string{"before"})))
	l.moveTo(t, "beat", 0, 1, 2, 3)
	l.moveTo(t, "beat", 3, 4, 5, 6, 7, 8, 9)
	left.Store(true)
	receipts = append(receipts, must(c.Submit(ctx, []byte("one"))))
	receipts = append(receipts, must(c.SubmitOrdered(ctx, asBytes(numbered("many", 3))))...)
	if now := c.Cluster(); now.Generation() != 2 || now.N() != 7 || now.F() != 2 || now.Protocol() != "beat" || len(c.Status(ctx)) != 7 {
		t.Fatalf("the client is at generation %d of %d replicas", now.Generation(), now.N())
	}
	for i, r := range receipts {
		saved := must(ParseReceipt(must(json.Marshal(r))))
		if err := errors.Join(saved.Verify(first), saved.Verify(c.Cluster())); err != nil || len(saved.Successions) != min(2*i, 2) {
			t.Errorf("receipt %d, with %d successions: %v", i, len(saved.Successions), err)
		}
	}
	if got, err := collect(c.Read(ctx, 0), 0, -1); err != nil || len(got) != len(receipts) {
		t.Errorf("read %q, %v", got, err)
	}

	// The founders' keys still sign a longer log, which only one who knows no better believes.
	fork := newMockLog(ours)
	for range len(l.blocks) {
		fork.add("forged")
	}
	forged := must(ParseReceipt(must(json.Marshal(fork.receipt(fork.length - 1)))))
	if forged.Verify(first) != nil || !errors.Is(forged.Verify(c.Cluster()), ErrInvalid) {
		t.Error("the client went back to generation 0")
	}
}

func TestMembersThatAreAboutToSwitchAreAskedAgainSoon(t *testing.T) {
	var refusals atomic.Int64
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{}, everyone(onSubmit(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if refusals.Add(1) > 6 {
			honest.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Retry-After", "30")
		refuse(w, 503, types.CodeNotMember)
	}))...)
	must(c.Submit(ctx, []byte("one")))
	for replica := range 6 {
		if c.view.Load().roster.replicas[replica].holdUntil[submitting] != (time.Time{}) {
			t.Errorf("replica %d was held back", replica)
		}
	}
}

func TestAnIdleClientIsNotLeftBehind(t *testing.T) {
	t.Parallel()
	l := newMockLog(ours)
	c, ctx := l.connect(t, Options{})
	must(c.Length(ctx))
	l.moveTo(t, "beat", 0, 1, 2, 3)
	for c.Cluster().Generation() == 0 {
		if !sleep(ctx, 20*time.Millisecond) {
			t.Fatal("it never learnt of the change")
		}
	}
}

func TestOneReplicaCannotLeadAClientAway(t *testing.T) {
	var visits atomic.Int64
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { visits.Add(1) }))
	defer elsewhere.Close()
	l, next := newMockLog(ours), chartertest.New("beat", 0, 1, 2, 3)
	next.Cards[0].API = elsewhere.URL
	must(0, next.Cards[0].Sign(chartertest.Secret(0)))
	forged := membershiptest.Signed(l.config.ID, membershiptest.Unsigned(l.chain.Latest(), next, 2), l.identities()[:3])
	for _, shown := range [][]types.Generation{nil, {{Encoded: forged.Append(nil)}}, {{Encoded: []byte{1}}}} {
		c, ctx := l.connect(t, Options{}, func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			w.Header().Set(types.GenerationHeader, "1")
			if r.URL.Path == "/v1/generations" {
				answer(w, 200, types.Generations{Generations: shown})
			} else {
				honest.ServeHTTP(w, r)
			}
		})
		expectCommitted(ctx, t, c, l, []string{"a"})
		if err := c.Status(ctx)[0].Err; !errors.Is(err, ErrInvalid) || c.Cluster().Generation() > 0 || visits.Load() > 0 {
			t.Errorf("at generation %d after %d visits: %v", c.Cluster().Generation(), visits.Load(), err)
		}
	}
}

func TestPrivacyFollowsTheKeyAndNotTheNumber(t *testing.T) {
	l := newMockLog(ours)
	var left atomic.Bool
	c, ctx := l.connect(t, Options{PrivateTo: new(1)}, leaving(&left)...)
	l.moveTo(t, "beat", 0, 1, 2, 3)
	left.Store(true)
	if _, err := c.Submit(ctx, []byte("secret")); !errors.Is(err, errChosenLeft) || len(l.submissions()) > 0 {
		t.Fatalf("%v, after %d requests", err, len(l.submissions()))
	}
	renumbered := must(New(c.Cluster(), Options{PrivateTo: new(3)}))
	defer renumbered.Close()
	l.moveTo(t, "beat", 3, 4, 5, 6)
	must(renumbered.Submit(ctx, []byte("secret")))
	if chosen := renumbered.view.Load().chosen; chosen != 0 {
		t.Errorf("member 3 is now replica 0, not %d", chosen)
	}
}

func TestControlRecordsAreMarked(t *testing.T) {
	l := newMockLog(ours)
	record := string(membership.Approve(l.config.ID, l.secrets[1].Signing, 7))
	l.add("plain", record, record[:len(record)-1]+"x", string(membership.Approve(l.config.ID, chartertest.Secret(0), 7)))
	c, ctx := l.connect(t, Options{})
	var marks []bool
	for entry, err := range c.Read(ctx, 0) {
		marks = append(marks, must(entry, err).Control)
	}
	if !slices.Equal(marks, []bool{false, true, false, false}) {
		t.Errorf("marked %v", marks)
	}
}

func TestAReceiptStaysWithinItsLimitAfterManyChanges(t *testing.T) {
	l, members := newMockLog(ours), chartertest.First(64) // large lists fill it with few changes
	next := chartertest.New("beat", members...)
	for range 28 {
		l.handOver(next, members)
	}
	l.add("late")
	saved := must(json.Marshal(l.receipt(0)))
	r := must(ParseReceipt(saved))
	lacking := 28 - len(r.Successions)
	if lacking == 0 || len(saved) < MaxReceiptSize/2 {
		t.Fatalf("it has %d successions in %d bytes", len(r.Successions), len(saved))
	}
	cluster := &Cluster{l.config}
	for _, g := range l.chain.All()[1 : lacking+1] {
		if err := r.Verify(cluster); err == nil || !strings.Contains(err.Error(), fmt.Sprint("start at generation ", lacking+1)) {
			t.Fatalf("against generation %d: %v", cluster.Generation(), err)
		}
		cluster = must(cluster.extend(g))
	}
	if err := r.Verify(cluster); err != nil {
		t.Error(err)
	}
}

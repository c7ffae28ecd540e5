package membership

import (
	"bytes"
	"crypto/ed25519"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/charter/chartertest"
	"github.com/mibft/mib/internal/dealing"
	"github.com/mibft/mib/ledger/block"
)

var rewrite = flag.Bool("rewrite", false, "replace the expected lines in the scripts")

var testCluster = [32]byte{9}

// cluster is a log that is being written. Members are named by their identities,
// which stay the same when their replica numbers change.
type cluster struct {
	t      testing.TB
	chain  Chain
	state  *State
	header block.Header // of the block that is being filled
	body   []byte
	draft  *State // with that block's records so far
	log    [][]byte
}

func newCluster(t testing.TB, first *charter.Charter) *cluster {
	origin := Origin(testCluster, first.Protocol, first.F, first.Parameters, first.SigningKeys(), first)
	c := &cluster{t: t, chain: NewChain(origin), state: NewState(testCluster, origin, 1), header: block.Header{Height: 1}}
	c.draft = c.state
	return c
}

// add puts a transaction into the open block, and says why it is void.
func (c *cluster) add(tx []byte) error {
	next, err := c.draft.with(tx, uint64(len(c.log)), c.header.Height)
	if err == nil {
		c.draft = next
	}
	c.log, c.body = append(c.log, tx), block.AppendTx(c.body, tx)
	return err
}

// commit ends the block. The state also goes through its encoding each time.
func (c *cluster) commit() {
	snapshot := c.state.Clone()
	before := snapshot.Append(nil)
	changed := c.state.Apply(&c.header, [][]byte{nil, c.body})
	clear(c.body)
	after := c.state.Append(nil)
	if changed == bytes.Equal(before, after) || !bytes.Equal(snapshot.Append(nil), before) {
		c.t.Fatalf("block %d: changed is %t, or a snapshot was written to", c.header.Height, changed)
	}
	if changed {
		decoded, err := DecodeState(testCluster, c.state.generation, c.state.since, after)
		if err != nil || !bytes.Equal(decoded.Append(nil), after) {
			c.t.Fatalf("block %d: the state does not read back: %v", c.header.Height, err)
		}
		c.state = decoded
	}
	c.header, c.body, c.draft = block.Header{Height: c.header.Height + 1, FirstIndex: uint64(len(c.log))}, nil, c.state
}

func identityOf(key charter.Key) int {
	for member := range 100 {
		if charter.KeyOf(chartertest.Secret(member)) == key {
			return member
		}
	}
	panic("unknown key")
}

func (c *cluster) signSuccession(next *Generation, signers ...int) *Generation {
	s := Succession{Block: block.Hash{byte(next.First)}}
	for _, replica := range signers {
		secret := chartertest.Secret(identityOf(c.chain.Latest().Keys[replica]))
		signature := ed25519.Sign(secret, next.SuccessionMessage(testCluster, s.Block))
		s.Signatures = append(s.Signatures, block.Signature{Replica: replica, Bytes: [64]byte(signature)})
	}
	return next.WithSuccession(s)
}

// succeed goes on to the next generation, and checks that its keys work.
func (c *cluster) succeed() *Generation {
	next := c.signSuccession(c.state.Next(), chartertest.First(c.chain.Latest().Successors())...)
	next, err := DecodeGeneration(next.Append(nil))
	if err == nil {
		c.chain, err = c.chain.Extend(next)
	}
	if err != nil {
		c.t.Fatal(err)
	}
	c.state, c.header.Height = NewState(testCluster, next, next.First), next.First
	c.draft = c.state
	return next
}

// badDeal is a well-formed DEAL that gives one member, by its next number, bad shares.
func (c *cluster) badDeal(dealer int, change *Change, victim int) []byte {
	wrong, secret := *change.Charter, chartertest.Secret(dealer)
	wrong.Cards = slices.Clone(wrong.Cards)
	wrong.Cards[victim].Receiving = chartertest.Card(99).Receiving
	session, _ := wrong.Session(dealing.Occasion{Cluster: testCluster, Generation: c.state.generation.Number + 1, Change: change.ID})
	return sign(testCluster, secret, KindDeal, change.ID, session.Deal(wrong.Index(charter.KeyOf(secret)), dealing.NewKey(secret.Seed())))
}

// script runs the commands of testdata/README.md.
type script struct {
	*cluster
	kept map[string][]byte
	out  []string
}

func (s *script) say(format string, args ...any) { s.out = append(s.out, fmt.Sprintf(format, args...)) }

func numbers(list string) (values []int) {
	for word := range strings.SplitSeq(list, ",") {
		value, err := strconv.Atoi(word)
		if err != nil {
			panic(err)
		}
		values = append(values, value)
	}
	return values
}

func (s *script) run(words []string, options map[string]string) {
	switch words[0] {
	case "found":
		s.cluster = newCluster(s.t, chartertest.New(words[1], numbers(words[2])...))
	case "block":
		s.commit()
		s.describe()
	case "fill":
		for range numbers(words[1])[0] {
			_ = s.add([]byte("ordinary"))
		}
	case "send":
		s.submit(words[1], s.kept[words[1]], nil)
	case "forget":
		s.state = NewState(testCluster, s.state.generation, s.header.Height)
		s.draft = s.state
	case "switch":
		s.describeNext(s.succeed())
	default:
		for _, member := range numbers(words[1]) {
			for _, tx := range s.records(words, options, member) {
				s.submit(fmt.Sprint(member), tx, options)
			}
		}
	}
}

func (s *script) records(words []string, options map[string]string, member int) [][]byte {
	secret := chartertest.Secret(member)
	if words[0] == "due" {
		return s.state.Due(secret, options["reached"] != "no")
	}
	if words[0] == "propose" {
		next, seen := chartertest.New(words[2], numbers(words[3])...), len(s.log)
		if options["seen"] != "" {
			seen = numbers(options["seen"])[0]
		}
		if options["window"] != "" {
			next.DuplicateWindow = numbers(options["window"])[0]
		}
		return [][]byte{Propose(testCluster, secret, s.state.generation.hash, uint64(seen), next)}
	}
	id := uint64(numbers(words[2])[0])
	change := s.draft.Change(id)
	switch words[0] {
	case "approve":
		return [][]byte{Approve(testCluster, secret, id)}
	case "withdraw":
		return [][]byte{Withdraw(testCluster, secret, id)}
	case "deal":
		self := change.Charter.Index(charter.KeyOf(secret))
		return [][]byte{sign(testCluster, secret, KindDeal, id, change.session.Deal(self, dealing.NewKey(secret.Seed())))}
	case "deal-badly":
		return [][]byte{s.badDeal(member, change, numbers(words[3])[0])}
	case "deal-copy":
		return [][]byte{sign(testCluster, secret, KindDeal, id, change.dealings[0].Bytes)}
	case "complain-falsely":
		return [][]byte{sign(testCluster, secret, KindComplain, id, []byte{byte(numbers(words[3])[0])}, make([]byte, dealing.ComplaintSize))}
	case "ready":
		hash := change.setHash()
		return [][]byte{sign(testCluster, secret, KindReady, id, hash[:])}
	}
	panic("unknown command " + words[0])
}

func (s *script) submit(name string, tx []byte, options map[string]string) {
	if options["keep"] != "" {
		s.kept[options["keep"]] = tx
	}
	if options["hold"] != "" {
		s.kept[options["hold"]] = tx
		return
	}
	r, _ := Parse(testCluster, tx)
	if err := s.add(tx); err != nil {
		s.say("%v of %s is void: %v", r.Kind, name, err)
	} else {
		s.say("%v of %s at %d", r.Kind, name, len(s.log)-1)
	}
}

func (s *script) describe() {
	for _, p := range s.state.Changes() {
		line := fmt.Sprintf("change %d: %s, approvals %v", p.ID, p.Stage, p.Approvals)
		if p.WaitingFor != nil {
			line += fmt.Sprint(", waits for ", p.WaitingFor)
		}
		if p.Convicted != nil {
			line += fmt.Sprint(", convicted ", p.Convicted)
		}
		if p.Stage == Final {
			line += fmt.Sprintf(" in block %d, last height %d", s.header.Height-1, s.state.Last())
		}
		s.say("%s", line)
	}
}

func (s *script) describeNext(g *Generation) {
	var members, dealers, bad []int
	for _, key := range g.Keys {
		member := identityOf(key)
		members = append(members, member)
		if public, secret, err := g.ThresholdKeys(testCluster, chartertest.Secret(member)); err != nil || public.Owns(secret) != nil {
			bad = append(bad, member)
		}
	}
	for _, d := range g.Dealings {
		dealers = append(dealers, d.Dealer)
	}
	s.say("generation %d from height %d: %s, f=%d, members %v, dealers %v, without shares %v", g.Number, g.First, g.Protocol.Name, g.F, members, dealers, bad)
}

func TestScripts(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("no scripts")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		want, s := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(text), "\r", "")), "\n"), &script{cluster: &cluster{t: t}, kept: map[string][]byte{}}
		got := s.runAll(want)
		if *rewrite {
			want, err = got, os.WriteFile(path, []byte(strings.Join(got, "\n")+"\n"), 0o644)
		}
		got, want = append(got, "the end"), append(want, "the end")
		for i := range min(len(got), len(want)) {
			if got[i] != want[i] || err != nil {
				t.Fatalf("the script is violated at %s:%d: got %q, want %q (%v)", path, i+1, got[i], want[i], err)
			}
		}
	}
}

// runAll returns the script with what each command says, indented, below it.
func (s *script) runAll(lines []string) (result []string) {
	for _, line := range lines {
		if strings.HasPrefix(line, "    ") {
			continue
		}
		if result = append(result, line); line == "" || line[0] == '#' {
			continue
		}
		words, options := []string(nil), map[string]string{}
		for word := range strings.FieldsSeq(line) {
			if key, value, ok := strings.Cut(word, "="); ok {
				options[key] = value
			} else {
				words = append(words, word)
			}
		}
		s.out = nil
		s.run(words, options)
		for _, said := range s.out {
			result = append(result, "    "+said)
		}
		if !*rewrite && !slices.Equal(result, lines[:min(len(result), len(lines))]) {
			break // the later commands may make no sense any more
		}
	}
	return result
}

package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/charter"
)

// memberToken matches the token of one member from mib keygen: that member's
// tag, a dot and the secret. No other member is ever sent it.
var memberToken = regexp.MustCompile(`^([0-9a-f]{32})\.`)

// TokenTag starts the tokens of a card's member. With TLS it names the authority,
// which a host keeps when it takes a new identity, and else the identity.
func TokenTag(card *charter.Card) string {
	if card.Authority == "" || !strings.HasPrefix(card.API, "https:") {
		return card.Signing.Fingerprint()
	}
	return charter.Key(blake3.Sum256([]byte(card.Authority))).Fingerprint()
}

// TokensByReplica says what to send to each replica, or "". The tokens have
// white space between them, and the source is for errors. Only a cluster that
// had a dealer takes one without a tag, which goes to all that have no other.
func (c *Cluster) TokensByReplica(source, tokens string) ([]string, error) {
	words := strings.Fields(tokens)
	if tokens != "" && len(words) == 0 {
		return nil, fmt.Errorf("%s: %w", source, errNotAToken)
	}
	var shared string
	byTag := make(map[string]string)
	for _, word := range words {
		switch tag := memberToken.FindStringSubmatch(word); {
		case !isToken(word) || tag == nil && shared != "":
			return nil, fmt.Errorf("%s: %w", source, errNotAToken)
		case tag != nil:
			byTag[tag[1]] = cmp.Or(byTag[tag[1]], word)
		case !c.Dealt():
			return nil, fmt.Errorf("%s: a token is for no member: each starts with its member's tag and a dot, as in the %s that mib keygen wrote", source, TokenFile)
		default:
			shared = word
		}
	}
	if c.Charter == nil && len(words) == 1 {
		shared = words[0] // whatever it looks like, as ever
	}
	byReplica := slices.Repeat([]string{shared}, c.N)
	for i := 0; c.Charter != nil && i < c.N; i++ {
		byReplica[i] = cmp.Or(byTag[TokenTag(&c.Charter.Cards[i])], shared)
	}
	return byReplica, nil
}

// usable lists what the holder of a whole file sends: for each tag, and for
// none, the first token that may write, or else the first.
func usable(clients []Client) string {
	var tags, tokens []string
	byTag := make(map[string][]Client)
	for _, c := range clients {
		tag := memberToken.FindString(c.Token)
		if byTag[tag] == nil {
			tags = append(tags, tag)
		}
		byTag[tag] = append(byTag[tag], c)
	}
	for _, tag := range tags {
		tokens = append(tokens, ownToken(byTag[tag]))
	}
	return strings.Join(tokens, " ")
}

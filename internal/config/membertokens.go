package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// memberToken matches the token of one member of a founded cluster: that
// member's fingerprint, a dot and the secret. No other member is ever sent it.
var memberToken = regexp.MustCompile(`^([0-9a-fA-F]{32})\.`)

// tokenOwner is the fingerprint that starts a token, or "".
func tokenOwner(token string) string {
	if match := memberToken.FindStringSubmatch(token); match != nil {
		return strings.ToLower(match[1])
	}
	return ""
}

// TokensByReplica says what to send to each replica, or "". The source is for
// errors. A dealt cluster takes one token, and a founded one any number, with
// white space between them.
func (c *Cluster) TokensByReplica(source, tokens string) ([]string, error) {
	if tokens == "" {
		return make([]string, c.N), nil
	}
	if c.Charter == nil {
		token, err := CheckToken(source, tokens)
		return slices.Repeat([]string{token}, c.N), err
	}
	byReplica := make([]string, c.N)
	for _, word := range strings.Fields(tokens) {
		if _, err := CheckToken(source, word); err != nil {
			return nil, err
		}
		replica := c.memberNamed(tokenOwner(word))
		if replica < 0 {
			return nil, fmt.Errorf("%s: a token is for no member of this cluster: each starts with its member's fingerprint and a dot, as in the %s that mib keygen wrote",
				source, TokenFile)
		}
		if byReplica[replica] == "" {
			byReplica[replica] = word
		}
	}
	return byReplica, nil
}

// writersFirst lists a file's tokens so that each member's first one may write, if any may.
func writersFirst(clients []Client) string {
	var writers, readers []string
	for _, c := range clients {
		if c.ReadOnly {
			readers = append(readers, c.Token)
		} else {
			writers = append(writers, c.Token)
		}
	}
	return strings.Join(append(writers, readers...), " ")
}

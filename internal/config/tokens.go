package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	tokenVariable  = "MIB_TOKEN"
	minTokenLength = 16
	maxTokenLength = 512
	maxClients     = 4096
	maxRate        = 1_000_000_000

	tokenOptions = "name=NAME, access=read or access=write, request_rate=N and tx_rate=N"
)

var clientName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)

// A Client is one line of a token file.
type Client struct {
	Token    string
	Name     string // for metrics and messages; several tokens may share one
	ReadOnly bool
	// RequestRate and TxRate are the most requests and submitted transactions a
	// second. 0 sets no limit.
	RequestRate, TxRate int
}

// ReadTokens returns a client's tokens, for TokensByReplica, and where they are
// from: $MIB_TOKEN, else the client.token beside cluster.toml, else none.
func ReadTokens(clusterFile string) (source, tokens string, err error) {
	if tokens := os.Getenv(tokenVariable); tokens != "" {
		return tokenVariable, tokens, nil
	}
	path := filepath.Join(filepath.Dir(clusterFile), TokenFile)
	clients, err := readClients(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return path, usable(clients), err
}

// LoadTokens returns what ReadTokens finds for each replica, or "".
func (c *Cluster) LoadTokens(clusterFile string) ([]string, error) {
	source, tokens, err := ReadTokens(clusterFile)
	if err != nil {
		return nil, err
	}
	return c.TokensByReplica(source, tokens)
}

// ownToken is what the holder of a whole file sends: the first token that may write, or else the first.
func ownToken(clients []Client) string {
	if len(clients) == 0 {
		return ""
	}
	return clients[max(0, slices.IndexFunc(clients, func(c Client) bool { return !c.ReadOnly }))].Token
}

// CheckToken trims and checks a token. Its error names the source, never the token.
func CheckToken(source, token string) (string, error) {
	token = strings.TrimSpace(token)
	if !isToken(token) {
		return "", fmt.Errorf("%s: %w", source, errNotAToken)
	}
	return token, nil
}

var errNotAToken = fmt.Errorf("a token is %d to %d ASCII characters with no spaces, as in the %s that mib init wrote",
	minTokenLength, maxTokenLength, TokenFile)

func isToken(word string) bool {
	invisible := func(r rune) bool { return r <= ' ' || r > '~' }
	return len(word) >= minTokenLength && len(word) <= maxTokenLength && !strings.ContainsFunc(word, invisible)
}

func readClients(path string) ([]Client, error) {
	file, err := readText(path, "restore the "+TokenFile+" that mib init wrote")
	if err != nil {
		return nil, err
	}
	clients, err := parseClients(string(file))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return clients, nil
}

// parseClients reads a token file. No error quotes it, since any word may be a secret.
func parseClients(file string) (clients []Client, err error) {
	// A file of one word is a token, even if it looks like a comment.
	if word := strings.TrimSpace(file); isToken(word) {
		return []Client{{Token: word, Name: unnamed}}, nil
	}
	lineOf := map[string]int{}
	for i, line := range strings.Split(file, "\n") {
		words := strings.Fields(line)
		if comment := slices.IndexFunc(words, func(word string) bool { return word[0] == '#' }); comment >= 0 {
			words = words[:comment]
		}
		if len(words) == 0 {
			continue
		}
		client, err := parseClient(words)
		switch {
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		case lineOf[client.Token] != 0:
			return nil, fmt.Errorf("lines %d and %d have the same token: give each client its own", lineOf[client.Token], i+1)
		case len(clients) == maxClients:
			return nil, fmt.Errorf("line %d: the limit is %d tokens: remove those that are out of use", i+1, maxClients)
		}
		clients, lineOf[client.Token] = append(clients, client), i+1
	}
	if len(clients) == 0 {
		return nil, fmt.Errorf("it holds no token: %w", errNotAToken)
	}
	return clients, nil
}

const unnamed = "default"

func parseClient(words []string) (Client, error) {
	client := Client{Token: words[0], Name: unnamed}
	// An option in the token's place would be a token that anyone can guess.
	key, _, _ := strings.Cut(client.Token, "=")
	if slices.Contains([]string{"name", "access", "request_rate", "tx_rate"}, key) {
		return client, fmt.Errorf("the token must come first, and after it any of %s", tokenOptions)
	}
	if !isToken(client.Token) {
		return client, errNotAToken
	}
	var seen []string
	for i, word := range words[1:] {
		key, value, _ := strings.Cut(word, "=")
		if slices.Contains(seen, key) {
			return client, fmt.Errorf("%s is given twice: remove one", key)
		}
		if err := client.set(key, value); err != nil {
			return client, fmt.Errorf("word %d: %w", i+2, err)
		}
		seen = append(seen, key)
	}
	return client, nil
}

func (c *Client) set(key, value string) (err error) {
	switch key {
	case "name":
		if c.Name = value; !clientName.MatchString(value) {
			return errors.New("a name is 1 to 64 letters, digits, dots, hyphens and underscores")
		}
	case "access":
		if c.ReadOnly = value == "read"; !c.ReadOnly && value != "write" {
			return errors.New("access is read or write")
		}
	case "request_rate":
		c.RequestRate, err = parseRate(key, value)
	case "tx_rate":
		c.TxRate, err = parseRate(key, value)
	default:
		return fmt.Errorf("a line has one token, and after it only %s", tokenOptions)
	}
	return err
}

func parseRate(key, value string) (int, error) {
	rate, err := strconv.Atoi(value)
	if err != nil || rate < 1 || rate > maxRate {
		return 0, fmt.Errorf("%s is a whole number from 1 to %d; leave it out for no limit", key, maxRate)
	}
	return rate, nil
}

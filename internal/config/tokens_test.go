package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const secretWord = "s3cret-0123456789abcdef"

func TestTokenFiles(t *testing.T) {
	for file, want := range map[string][]Client{
		" " + secretWord + "\n\n": {{Token: secretWord, Name: unnamed}},
		"#" + secretWord:          {{Token: "#" + secretWord, Name: unnamed}},
		"# clients\n#" + secretWord + "0\n" + secretWord + "1\taccess=read name=audit # until May\n" + secretWord + "== tx_rate=5 request_rate=7": {
			{Token: secretWord + "1", Name: "audit", ReadOnly: true},
			{Token: secretWord + "==", Name: unnamed, TxRate: 5, RequestRate: 7},
		},
	} {
		got, err := parseClients(file)
		if err != nil || !slices.Equal(got, want) || ownToken(got) != want[len(want)-1].Token {
			t.Errorf("%q gave %+v, %v", file, got, err)
		}
	}
}

func TestTokenFileMistakesAreNamedWithoutTheSecret(t *testing.T) {
	var tooMany strings.Builder
	for i := range maxClients + 1 {
		fmt.Fprintln(&tooMany, secretWord+fmt.Sprint(i))
	}
	for file, cause := range map[string]string{
		"# none\n":                               "no token",
		"billing " + secretWord:                  "line 1: a token is",
		"name=billing-department access=read":    "must come first",
		secretWord + " " + secretWord:            "word 2: a line has one token",
		secretWord + "\n\n" + secretWord:         "lines 1 and 3",
		secretWord + " access=readonly":          "read or write",
		secretWord + " access=read access=write": "twice",
		secretWord + " tx_rate=0":                "from 1 to",
		secretWord + " name=<b>":                 "a name is",
		tooMany.String():                         "limit is 4096",
	} {
		if _, err := parseClients(file); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), secretWord) {
			t.Errorf("%.60q gave %v", file, err)
		}
	}
}

func FuzzTokenFile(f *testing.F) {
	f.Add(secretWord + " name=a access=read tx_rate=1 # b\n" + secretWord + "2")
	f.Fuzz(func(t *testing.T, file string) {
		clients, err := parseClients(file)
		if (err == nil) != (len(clients) > 0) {
			t.Fatalf("%d clients with %v", len(clients), err)
		}
		for _, c := range clients {
			if !isToken(c.Token) || !clientName.MatchString(c.Name) || c.TxRate < 0 || c.RequestRate < 0 {
				t.Fatalf("accepted %+v", c)
			}
		}
	})
}

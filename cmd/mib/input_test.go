package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mibft/mib/internal/config/text"
)

// Line by line, mib submit must find what is in the file when it is decoded whole.
func FuzzSubmittedLines(f *testing.F) {
	for _, seed := range []string{"", "a\r\n\r\n \nb \x1a", "\xff\xfea\x00\r\x00b\x00", "a\n\xe9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var got [][]byte
		flags := txFlags{format: formatLines}
		err := flags.split(bytes.NewReader(file), func(int, []byte) {}, func(tx []byte) error {
			got = append(got, bytes.Clone(tx))
			return nil
		})
		whole, damaged := text.Decode(file)
		want := slices.DeleteFunc(bytes.Split(whole, []byte("\n")), text.Blank)
		if (err != nil) != (damaged != nil || len(want) == 0) || err == nil && !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %q, %v; want %q, %v", got, err, want, damaged)
		}
	})
}

func TestFormatsAndTheirWarnings(t *testing.T) {
	s := newShell(t)
	s.write("csv", "id,note\r\n1,\"two\r\nlines\"\r\n")
	s.write("array", "[\n  {\"a\": 1},\n  \"b\"\n]\n")
	s.write("short", "[1, 2]")
	s.write("log", "[INFO] 5\" pipe\n{\"a\":\"b,\"}\n[1]\n")
	for _, c := range []struct{ flags, want, warning string }{
		{"--file csv", "id,note\n1,\"two\nlines\"\n", "line 2 ends inside a quoted CSV field"},
		{"--file csv --format lines", "id,note\n1,\"two\nlines\"\n", ""},
		{"--file csv --file csv --format csv --skip-header", strings.Repeat(`1,"two\nlines"`+"\n", 2), ""},
		{"--file array", "[\n  {\"a\": 1},\n  \"b\"\n]\n", "--format json"},
		{"--file short", "[1, 2]\n", "--format json"},
		{"--file array --file short --format json", "{\"a\":1}\n\"b\"\n1\n2\n", ""},
		{"--file short --file short --raw", "[1, 2]\n[1, 2]\n", ""},
		{"--file log", "[INFO] 5\" pipe\n{\"a\":\"b,\"}\n[1]\n", ""},
	} {
		cmd := s.command(strings.Fields("submit --dry-run " + c.flags)...)
		got, notes := string(must(cmd.Output())), fmt.Sprint(cmd.Stderr)
		if got != c.want || !strings.Contains(notes, c.warning) || strings.Count(notes, "warning") != min(len(c.warning), 1) {
			t.Errorf("%s: got %q and %q", c.flags, got, notes)
		}
	}
	s.with("a\nb\x00c").fails("line 2: holds a NUL byte", "submit", "--dry-run")
	s.fails("line 1: not JSON", "submit", "--dry-run", "--file", "csv", "--format", "json")
	s.fails("put --file before it", "submit", "--format", "csv", "csv")
	s.fails("named twice", "submit", "--dry-run", "--file", "-", "--file", "-")
}

package main

import (
	"bytes"
	"slices"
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
		err := readCheckedLines(bytes.NewReader(file), func(tx []byte) { got = append(got, tx) })
		whole, damaged := text.Decode(file)
		want := slices.DeleteFunc(bytes.Split(whole, []byte("\n")), text.Blank)
		if (err != nil) != (damaged != nil || len(want) == 0) || err == nil && !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %q, %v; want %q, %v", got, err, want, damaged)
		}
	})
}

package text

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Escape makes any bytes safe to show on one line of a terminal. Printable
// characters stay, and the rest, with the backslash, become Go escapes, so
// different inputs never print alike.
func Escape(data []byte) string { return escape(string(data), `\\`) }

// OneLine is Escape for a message that may already hold escapes: it leaves
// backslashes alone.
func OneLine(message string) string { return escape(message, `\`) }

func escape(s, backslash string) string {
	var out strings.Builder
	out.Grow(len(s))
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == '\\':
			out.WriteString(backslash)
		case strconv.IsPrint(r) && (r != utf8.RuneError || size > 1):
			out.WriteString(s[:size])
		default:
			quoted := strconv.Quote(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}

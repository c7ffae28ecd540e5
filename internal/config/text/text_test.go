package text

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	xencoding "golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var marked = map[string]xencoding.Encoding{
	"UTF-8":          unicode.UTF8,
	"UTF-8 and mark": unicode.UTF8BOM,
	"UTF-16LE":       unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16BE":       unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	"UTF-32LE":       utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	"UTF-32BE":       utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
}

func randomLines(random *rand.Rand) []string {
	alphabet := []rune("ab \t\"é日本😀\uFFFD\u0100\u0a0d\u2028")
	lines := make([]string, 1+random.IntN(5))
	for i := range lines {
		for range 1 + random.IntN(9) {
			lines[i] += string(alphabet[random.IntN(len(alphabet))])
		}
	}
	return lines
}

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		lines := randomLines(random)
		want := strings.Join(lines, "\n") + "\n"
		for name, encoding := range marked {
			for _, ending := range []string{"\n", "\r\n", "\r"} {
				last := []string{"", ending, "\x1a", ending + "\x1a"}[random.IntN(4)]
				saved, err := encoding.NewEncoder().String(strings.Join(lines, ending) + last)
				if err != nil {
					t.Fatal(err)
				}
				got, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(saved)), 100))
				if err != nil || string(got) != want {
					t.Fatalf("%s %q: got %q, %v; want %q", name, saved, got, err, want)
				}
			}
		}
	}
}

func TestDecode(t *testing.T) {
	for saved, want := range map[string]string{
		"":                           "",
		"\xef\xbb\xbf":               "",
		"a\r\n\r\nb":                 "a\n\nb\n",
		"\ufeffa\n\ufeffb\n":         "a\nb\n",
		"a\x00\xe9\x00\n\x00b\x00":   "aé\nb\n",
		"\x00a\x00\xe9\x00\n\x00b":   "aé\nb\n",
		"a\x00\x00\x00b\x00\x00\x00": "ab\n",
	} {
		if got, err := Decode([]byte(saved)); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v; want %q", saved, got, err, want)
		}
	}
}

func TestDamageIsRefusedWithItsLine(t *testing.T) {
	for name, saved := range map[string]string{
		"Latin-1":        "ok\ncaf\xe9\n",
		"odd length":     "\xff\xfe\n\x00b",
		"lone surrogate": "\xff\xfe\n\x00\x3d\xd8b\x00",
		"cut pair":       "\xff\xfe\n\x00\x3d\xd8",
		"beyond Unicode": "\xff\xfe\x00\x00\n\x00\x00\x00\x00\x00\x11\x00",
	} {
		if _, err := Decode([]byte(saved)); !errors.Is(err, ErrEncoding) || !strings.HasPrefix(err.Error(), "line 2:") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestLineLimit(t *testing.T) {
	lines := NewLines(strings.NewReader("1234\r\n123é"), 4)
	if line, err := lines.Next(); err != nil || string(line) != "1234" {
		t.Fatalf("a line at the limit: %q, %v", line, err)
	}
	if _, err := lines.Next(); !errors.Is(err, ErrLineTooLong) {
		t.Fatalf("a line over the limit: %v", err)
	}
}

func TestALineNeedsNoLaterInput(t *testing.T) {
	for _, typed := range []string{"a\n", "a\r"} {
		source := io.MultiReader(strings.NewReader(typed), iotest.ErrReader(errors.New("read too far")))
		if line, err := NewLines(source, 10).Next(); err != nil || string(line) != "a" {
			t.Errorf("%q: got %q, %v", typed, line, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xff\xfea\x00\x3d\xd8\x00\xde", "\x00a\x00b", "\x00\x00\xfe\xff\x00\x00\x00a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		clean, err := Decode(saved)
		if err != nil {
			if !errors.Is(err, ErrEncoding) && !errors.Is(err, ErrNUL) {
				t.Fatal(err)
			}
			return
		}
		if !utf8.Valid(clean) || bytes.ContainsAny(clean, "\r\x00") {
			t.Fatalf("%q is not clean", clean)
		}
		if again, err := Decode(clean); err != nil || !bytes.Equal(again, clean) {
			t.Fatalf("%q decodes to %q, %v", clean, again, err)
		}
	})
}

func FuzzEscape(f *testing.F) {
	for _, seed := range []string{"\x1b[2J", "a\\nb\n", "\xff\uFFFD", "\u202e\u009b日本\""} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		shown := Escape(data)
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Fatalf("%q is not printable", shown)
		}
		back, err := strconv.Unquote(`"` + strings.ReplaceAll(shown, `"`, `\"`) + `"`)
		if err != nil || back != string(data) {
			t.Fatalf("%q shows as %q, which reads as %q, %v", data, shown, back, err)
		}
	})
}

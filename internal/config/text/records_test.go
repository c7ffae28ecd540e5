package text

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

type splitter func(io.Reader, int, func(int, []byte) error) error

func records(split splitter, input string, limit int) (found []string, err error) {
	err = split(strings.NewReader(input), limit, func(_ int, record []byte) error {
		found = append(found, string(record))
		return nil
	})
	return found, err
}

func TestRecords(t *testing.T) {
	for _, c := range []struct {
		split       splitter
		input, fail string
		want        []string
	}{
		{EachCSVRecord, "a,\"b\r\n\r\nc\"\r\n\r\nd;\"\"\"\n\"", "", []string{"a,\"b\n\nc\"", "d;\"\"\"\n\""}},
		{EachCSVRecord, "5\" pipe,1\n6\" pipe,2", "", []string{"5\" pipe,1", "6\" pipe,2"}},
		{EachCSVRecord, "sep=;\na;b\n; ;\n;c\nsep=;", "", []string{"a;b", ";c", "sep=;"}},
		{EachCSVRecord, "a\nb,\"c\nd", "line 2: a quoted field is never closed", []string{"a"}},
		{EachCSVRecord, "a,\"b\nc,\"d\"", "line 2: text follows", nil},
		{EachCSVRecord, "\"" + strings.Repeat("x\n", 20), "line 1: the record is too long", nil},
		{EachJSONValue, "\ufeff [1, {\"a\":\r\n[2]}]\n[]\n\"x\"{}", "", []string{"1", "{\"a\":\n[2]}", `"x"`, "{}"}},
		{EachJSONValue, "[" + strings.Repeat("1,", 99) + "1]", "", slices.Repeat([]string{"1"}, 100)},
		{EachJSONValue, "[1,\n2", "line 2: not JSON, as it ends", []string{"1", "2"}},
		{EachJSONValue, "[1,", "line 1: not JSON, as it ends", []string{"1"}},
		{EachJSONValue, "[1,\n2\n3]", "line 3: not JSON", []string{"1", "2"}},
		{EachJSONValue, "{}\n]{}", "line 2: not JSON", []string{"{}"}},
		{EachJSONValue, "[1}", "line 1: not JSON", []string{"1"}},
		{EachJSONValue, "{}\n\xe9", "line 2: not UTF-8", []string{"{}"}},
		{EachJSONValue, `"` + strings.Repeat("x", 31) + `"`, "a value is too long", nil},
		{EachJSONValue, "{}" + strings.Repeat(" ", 200) + "{}", "a value is too long", []string{"{}"}},
		{EachLine, "a\n \nb\x00c", "line 3: holds a NUL byte", []string{"a"}},
	} {
		got, err := records(c.split, c.input, 32)
		if !slices.Equal(got, c.want) || (err == nil) != (c.fail == "") || err != nil && !strings.Contains(err.Error(), c.fail) {
			t.Errorf("%q: got %q, %v; want %q, %q", c.input, got, err, c.want, c.fail)
		}
	}
}

func TestRecordsAreThoseThatWereWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", "é", " ", "\n", `"`, ",", "]", "["}
	for range 300 {
		var csvRecords, jsonValues []string
		for range 1 + random.IntN(4) {
			fields := []string{"id", "", ""}
			for range random.IntN(8) {
				fields[random.IntN(3)] += pieces[random.IntN(len(pieces))]
			}
			var out bytes.Buffer
			writer := csv.NewWriter(&out)
			writer.Comma = rune(",;\t"[random.IntN(3)])
			value, err := json.MarshalIndent(fields, "", " ")
			if err != nil || writer.WriteAll([][]string{fields}) != nil {
				t.Fatal("cannot write", fields)
			}
			csvRecords, jsonValues = append(csvRecords, strings.TrimSuffix(out.String(), "\n")), append(jsonValues, string(value))
		}
		if got, err := records(EachCSVRecord, strings.Join(csvRecords, "\r\n"), 1000); err != nil || !slices.Equal(got, csvRecords) {
			t.Fatalf("got %q, %v; want %q", got, err, csvRecords)
		}
		if got, err := records(EachJSONValue, "["+strings.Join(jsonValues, ",")+"]", 1000); err != nil || !slices.Equal(got, jsonValues) {
			t.Fatalf("got %q, %v; want %q", got, err, jsonValues)
		}
	}
}

// A file that is accepted loses nothing but its white space and separators.
func FuzzRecords(f *testing.F) {
	for _, seed := range []string{"a,\"b\nc\"\nd", `[1,{"a":[2]}] 3`, "[1,", "{}]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		whole, _ := Decode([]byte(input))
		if bytes.HasPrefix(whole, []byte("sep=")) {
			return
		}
		bare := func(s string) string {
			return strings.Join(strings.Fields(strings.NewReplacer("[", "", "]", "", ",", "", ";", "", "|", "").Replace(s)), "")
		}
		for _, split := range []splitter{EachCSVRecord, EachJSONValue} {
			if got, err := records(split, input, 64); err == nil && bare(strings.Join(got, "")) != bare(string(whole)) {
				t.Fatalf("got %q from %q", got, whole)
			}
		}
	})
}

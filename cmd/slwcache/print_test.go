package main

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestTable(t *testing.T) {
	table := newTable("lrl")
	table.row("NAME", "N", "NOTE")
	table.row("é\tb", "1,000")
	table.row("\x1b[2J", "7", "two\nlines")
	var got strings.Builder
	table.write(&got)
	const want = `NAME         N  NOTE
é\tb     1,000
\x1b[2J      7  two\nlines
`
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`频道 "1" <b>\`: `频道 "1" <b>\`, "a\rb\x00": `a\rb\x00`, "\u009b\u202e": `\u009b\u202e`, "\xff\ufffd": "\\xff\ufffd",
	} {
		if got := printable(text); got != want {
			t.Errorf("printable(%q) = %q, want %q", text, got, want)
		}
	}
	if got := oneLine(errors.Join(errors.New("a"), errors.New("b")).Error() + "\n"); got != "a; b" {
		t.Errorf("joined errors read %q", got)
	}
}

func FuzzPrintable(f *testing.F) {
	f.Add("plain \x1b]0;title\a\xc2")
	f.Fuzz(func(t *testing.T, text string) {
		safe := printable(text)
		if !utf8.ValidString(safe) || strings.ContainsFunc(safe, func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Fatalf("%q became %q", text, safe)
		}
	})
}

package units

import (
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`频道 "1" <b>\`: `频道 "1" <b>\`, "a\rb\x00": `a\rb\x00`, "\u009b\u202e": `\u009b\u202e`, "\xff\ufffd": "\\xff\ufffd",
	} {
		if got := Printable(text); got != want {
			t.Errorf("Printable(%q) = %q, want %q", text, got, want)
		}
	}
}

func FuzzPrintable(f *testing.F) {
	f.Add("plain \x1b]0;title\a\xc2")
	f.Fuzz(func(t *testing.T, text string) {
		safe := Printable(text)
		if !utf8.ValidString(safe) || strings.ContainsFunc(safe, func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Fatalf("%q became %q", text, safe)
		}
	})
}

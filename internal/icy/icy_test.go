package icy

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestTitle(t *testing.T) {
	for block, want := range map[string]string{
		"\x02StreamTitle='A - B';\x00\x00":        "A - B",
		"StreamTitle='Rockin'; on';StreamUrl='';": "Rockin'; on",
		"StreamTitle='Bj\xf6rk\r\nlive';":         "Björk live",
		"StreamTitle='Björk';":                    "Björk",
		"StreamTitle='';":                         "",
	} {
		if got, ok := Title(block); got != want || !ok {
			t.Errorf("%q: got %q, %v", block, got, ok)
		}
	}
	if _, ok := Title("StreamUrl='x';"); ok {
		t.Error("a block with no title has one")
	}
}

func FuzzAudio(f *testing.F) {
	f.Add([]byte("abcd\x01StreamTitle='a';efgh\x00ij"))
	f.Fuzz(func(t *testing.T, body []byte) {
		metadata := 0
		sound, _ := io.ReadAll(Audio(bytes.NewReader(body), http.Header{Interval: {"4"}}, func(block string) {
			metadata += len(block)
			if title, _ := Title(block); !utf8.ValidString(title) || strings.ContainsFunc(title, unicode.IsControl) {
				t.Errorf("the title is %q", title)
			}
		}))
		if len(sound)+metadata > len(body) {
			t.Errorf("%d bytes of sound and %d of metadata in %d", len(sound), metadata, len(body))
		}
	})
}

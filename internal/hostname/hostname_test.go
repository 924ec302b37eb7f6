package hostname_test

import (
	"strings"
	"testing"

	"slwcache/internal/hostname"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{"TV.example", "tv.example tv.EXAMPLE:8080 tv.example.", "a.tv.example tv.example.org"},
		{"*.cdn.example", "a.cdn.example a.b.cdn.example:81", "cdn.example .cdn.example acdn.example a.cdn.example.org x/.cdn.example x@a.cdn.example"},
		{"edge*.example:8080", "edge1.example:8080 edge.example:8080", "edge1.example edge1.example:80 edge.x.example:8080 a.edge1.example:8080"},
		{"192.0.2.*", "192.0.2.7 192.0.2.7:80", "192.0.2.org 192.0.2.7.example 192.0.3.7"},
		{"[2001:DB8::1]:80", "[2001:db8::1]:80", "[2001:db8::1] [2001:db8::2]:80"},
		{"::1", "[::1] [::1]:80 ::1", "[::2]"},
	} {
		p, err := hostname.Parse(c.pattern)
		if err != nil {
			t.Fatal(err)
		}
		for want, hosts := range map[bool]string{true: c.yes, false: c.no} {
			for host := range strings.FieldsSeq(hosts) {
				if p.Match(host) != want {
					t.Errorf("%s matches %s: %v", c.pattern, host, !want)
				}
			}
		}
	}
}

func TestBadPatterns(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a host's name", "a..b": "not a host's name", "**.b": "not a host's name", "a b": "not a host's name", "http://a": "not a host alone",
		"*": "anybody's", "cdn.*": "anybody's", "*.*.*.*": "anybody's", "a:0": "port", "a:": "port", "a:*": "port", "a:65536": "port",
	} {
		if _, err := hostname.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("*.cdn.example:80", "a.cdn.example:80")
	f.Add("[::1]:80", "::")
	f.Fuzz(func(t *testing.T, text, host string) {
		if p, err := hostname.Parse(text); err == nil {
			if again, err := hostname.Parse(p.String()); err != nil || again.Match(host) != p.Match(host) {
				t.Errorf("%q is written as %q: %v", text, p, err)
			}
		}
	})
}

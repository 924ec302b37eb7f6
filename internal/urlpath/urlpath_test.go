package urlpath_test

import (
	"slices"
	"strings"
	"testing"

	"slwcache/internal/urlpath"
)

func TestPatterns(t *testing.T) {
	for _, c := range [][3]string{
		{"/live/*/*/", "/live/u/p/1.ts", "/live/X/X/1.ts"},
		{"/live/*/*", "/live/u/p/hi/1.ts", "/live/X/X/hi/1.ts"},
		{"/live/*/*", "/live/u/1.ts", ""},
		{"/live/*/*/", "/live//p/1.ts", ""},
		{"/live/*/", "/lively/u/1.ts", ""},
		{"/?/t=*/", "/news/t=9/1.ts", "/news/X/1.ts"},
		{"/?/t=*/", "/news/hi/1.ts", ""},
	} {
		p, err := urlpath.Parse(c[0])
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		if p.Match(c[1]) {
			got = p.Replace(c[1], func(string) string { return "X" })
		}
		if got != c[2] {
			t.Errorf("%s on %s: %q, want %q", c[0], c[1], got, c[2])
		}
	}
	for text, want := range map[string]string{
		"live/*/": "begins with /", "/live/": "needs a *", "/": "needs a *", "/live/*/*.ts": "no file", "/a/*/1.m3u8": "no file",
		"/a//*/": "as in a URL", "/a b/*/": "as in a URL", "/**/": "only at the end", "/*/a?b/": "only at the end",
	} {
		if _, err := urlpath.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("/live/*/?/t=*", "/live/a/b/t=c/d")
	f.Fuzz(func(t *testing.T, text, path string) {
		p, err := urlpath.Parse(text)
		if err != nil {
			return
		}
		if again, err := urlpath.Parse(p.String()); err != nil || !slices.Equal(p, again) {
			t.Errorf("%q is written as %q: %v", text, p, err)
		}
		if p.Match(path) && p.Replace(path, func(folder string) string { return folder }) != path {
			t.Errorf("%q changes %q", text, path)
		}
	})
}

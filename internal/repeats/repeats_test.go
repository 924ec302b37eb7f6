package repeats_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/repeats"
)

// Each fetch is "content host/path?query cookies", and comes for three segments in turn.
func TestAdvice(t *testing.T) {
	for name, c := range map[string]struct {
		fetches []string
		want    string
	}{
		"login":           {[]string{"1 tv/live/ann/pw1/7_N.ts", "1 tv/live/bob/pw2/7_N.ts"}, "tv ignore_path /live/*/*/"},
		"one password":    {[]string{"1 tv/tv/ann/pw/N.ts", "1 tv/tv/bob/pw/N.ts", "1 tv/tv/cy/other/N.ts"}, "tv ignore_path /tv/*/*/"},
		"between":         {[]string{"1 tv/r/a/ann/pw/x/N.ts", "1 tv/r/b/ann/pw/y/N.ts"}, "tv ignore_path /r/*/?/?/*/"},
		"after a channel": {[]string{"1 tv/t/news/a/N.ts", "1 tv/t/news/b/N.ts", "2 tv/t/film/c/N.ts", "2 tv/t/film/d/N.ts"}, "tv ignore_path /t/?/*/"},
		"a third differs": {[]string{"1 tv/news/N.ts", "1 tv/news-hd/N.ts", "2 tv/film/N.ts"}, ""},
		"blank screen":    {[]string{"0 tv/news/N.ts", "0 tv/film/N.ts"}, ""},
		"other bytes":     {[]string{"1 tv/a/N.ts", "2 tv/b/N.ts"}, ""},
		"hosts":           {[]string{"1 e1.cdn.example/N.ts", "1 x.e2.cdn.example/N.ts"}, "*.cdn.example host *.cdn.example"},
		"others' hosts":   {[]string{"1 a.cloudfront.net/N.ts", "1 b.cloudfront.net/N.ts", "1 a.co.uk/N.ts", "1 b.co.uk/N.ts", "1 10.0.0.1/N.ts", "1 11.0.0.1/N.ts"}, ""},
		"cookies":         {[]string{"1 tv/N.ts _ga", "1 tv/N.ts s_9f86d081884c7d659a2feaa0c55ad015"}, "tv ignore_cookies _ga; tv ignore_cookies s_*"},
		"path and query":  {[]string{"1 tv/a/N.ts?t=1&c=1", "1 tv/b/N.ts?t=2&c=1"}, "tv ignore_path /*/; tv ignore_query t"},
	} {
		d := repeats.New()
		for n := range 3 {
			for _, line := range c.fetches {
				fields := strings.Fields(strings.ReplaceAll(line, "N", fmt.Sprint(n)))
				host, rest, _ := strings.Cut(fields[1], "/")
				path, query, _ := strings.Cut(rest, "?")
				sum := uint32(fields[0][0]-'0') * uint32(100+n)
				d.Note(repeats.Fetch{Host: host, Intercepted: true, Path: "/" + path, Query: query, Cookies: fields[2:], Length: 1000, Sum: sum})
			}
		}
		var got []string
		for _, f := range d.Findings() {
			got = append(got, fmt.Sprint(f.Host, " ", f.Setting, " ", f.Value))
		}
		if slices.Sort(got); strings.Join(got, "; ") != c.want {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}

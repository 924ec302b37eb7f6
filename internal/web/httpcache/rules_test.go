package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

var now = time.Date(2025, 6, 2, 8, 0, 0, 0, time.UTC)

const (
	guess    = 7 * time.Second
	inAnHour = "Expires: Mon, 02 Jun 2025 09:00:00 GMT"
	unshared = -1
)

// headerOf reads fields that are separated by "|".
func headerOf(text string) http.Header {
	h := http.Header{}
	for field := range strings.SplitSeq(text, "|") {
		name, value, _ := strings.Cut(field, ": ")
		h.Add(name, value)
	}
	return h
}

func answer(text string, intercepted bool) (*Request, Response) {
	q := &Request{Request: &http.Request{}, Intercepted: intercepted}
	return q, NewResponse(q, &http.Response{StatusCode: http.StatusOK, Header: headerOf(text)}, now)
}

// freshFor returns the seconds from the fetch for which a response answers others.
func freshFor(text string, intercepted bool) int {
	q, r := answer(text, intercepted)
	if !q.Shareable(r.Header) {
		return unshared
	}
	r.SetLife(now, guess, 24*time.Hour)
	return int(max(r.Born.Add(r.Life).Sub(now), 0).Seconds())
}

var lifetimes = map[string]int{
	inAnHour:                                      3600,
	"Expires: MON, 02 JUN 2025 09:00:00 gmt":      3600,
	"Expires: Monday, 02-Jun-25 09:00:00 GMT":     3600,
	"Expires: Mon Jun  2 09:00:00 2025":           3600,
	"Expires: Mon, 02 Jun 2025 9:00:00 GMT":       0,
	"Expires: Mon, 02  Jun 2025 09:00:00 GMT":     0,
	"Expires: Mon, 02 Jun 2025 09:00:00.5 GMT":    0,
	"Expires: Monday, 02-Jun-25 09:00:00 CET":     0,
	inAnHour + "|" + inAnHour:                     0,
	"Cache-Control: max-age=60|Expires: 0":        60,
	"Cache-Control: max-age=60|Age: 50, 0":        10,
	"Cache-Control: max-age=60|Age: 0, 50":        60,
	"Cache-Control: max-age=60|Age: 50|Age: 0":    10,
	"Cache-Control: max-age=60|Age: old":          60,
	`Cache-Control: a="b, max-age=9", max-age=60`: 60,
	`Cache-Control: a="b, private`:                unshared,
}

func TestLifetimes(t *testing.T) {
	for header, want := range lifetimes {
		if got := freshFor(header, false); got != want {
			t.Errorf("%s: fresh for %d s, want %d", header, got, want)
		}
	}
}

func TestCDNCacheControl(t *testing.T) {
	for header, want := range map[string]struct{ proxied, intercepted int }{
		"max-age=60":                             {60, 60},
		"max-age=60|Age: 50":                     {10, 10},
		"max-age=60|Cache-Control: max-age=5":    {60, 5},
		"max-age=5|Cache-Control: max-age=60":    {5, 5},
		"max-age=60|Cache-Control: no-store":     {60, unshared},
		"max-age=60|Expires: 0":                  {60, 0},
		"max-age=0|" + inAnHour:                  {0, 0},
		"max-age=99999999999999":                 {86400, 86400},
		"no-cache|Cache-Control: max-age=60":     {0, 0},
		"private|Cache-Control: max-age=60":      {unshared, unshared},
		"no-store, max-age=60":                   {unshared, unshared},
		"no-store=?0|Cache-Control: max-age=60":  {60, 60},
		"other|Cache-Control: private":           {unshared, unshared},
		`max-age="60"|Cache-Control: no-store`:   {unshared, unshared},
		"max-age=60, !|Cache-Control: max-age=5": {5, 5},
	} {
		header = "CDN-Cache-Control: " + header
		if proxied, intercepted := freshFor(header, false), freshFor(header, true); proxied != want.proxied || intercepted != want.intercepted {
			t.Errorf("%s: fresh for %d s, and %d s if intercepted; want %v", header, proxied, intercepted, want)
		}
	}
}

func TestCuttingALifetimeLengthensNone(t *testing.T) {
	for header, want := range map[string]string{
		"Cache-Control: max-age=60":                                       "max-age=3",
		"Cache-Control: max-age=0, s-maxage=60":                           "max-age=0, s-maxage=3",
		"Cache-Control: s-maxage=1, max-age=60":                           "s-maxage=1, max-age=3",
		"Cache-Control: max-age=60, must-revalidate, no-transform":        "max-age=3, must-revalidate, no-transform",
		"Cache-Control: max-age=60, immutable, stale-while-revalidate=60": "max-age=3",
		"Cache-Control: no-store|CDN-Cache-Control: max-age=60":           "no-store",
		"Cache-Control: s-maxage=60|Expires: 0":                           "s-maxage=3|0",
		"Cache-Control: max-age=1|" + inAnHour:                            "max-age=1",
		"Pragma: no-cache|" + inAnHour:                                    "no-cache, max-age=3",
		inAnHour:                                                          "max-age=3",
	} {
		_, r := answer(header, false)
		r.LimitLife(now, 3*time.Second)
		if got := strings.Join(append(r.Header["Cache-Control"], r.Header["Expires"]...), "|"); got != want {
			t.Errorf("%s: got %q, want %q", header, got, want)
		}
	}
	if got := AskEachTime(headerOf("Cache-Control: no-store, private, max-age=9"), false); got != "private, no-cache, no-store" {
		t.Errorf("our own text has %q", got)
	}
}

func TestNotModifiedUpdatesAllButWhatDescribesTheBytes(t *testing.T) {
	_, r := answer("Content-Language: en|Content-Type: video/mp2t|Content-Length: 5|Age: 9|Kept: yes", false)
	for kind, want := range map[string]string{"video/mp4": "video/mp4", "text/html": "video/mp2t"} {
		h := r.Renewed(&http.Response{Header: headerOf("Content-Language: de|Content-Length: 0|Content-Encoding: gzip|Content-Type: " + kind)}).Header //nolint:bodyclose // it has none
		for name, want := range map[string]string{"Content-Language": "de", "Content-Type": want, "Content-Length": "5", "Content-Encoding": "", "Age": "", "Kept": "yes"} {
			if got := h.Get(name); got != want {
				t.Errorf("%s is %q, want %q", name, got, want)
			}
		}
	}
}

func FuzzHeader(f *testing.F) {
	for header := range lifetimes {
		f.Add(header + "|Range: bytes=1-2")
	}
	f.Add(`CDN-Cache-Control: max-age=5;a=%"b", private=(1 @2), c=:YQ==:|Range: bytes=-0`)
	f.Fuzz(func(t *testing.T, header string) {
		if span := ReadRequest(&http.Request{Header: headerOf(header)}).Span; span.Offset < 0 || span.Offset+span.Length < span.Offset {
			t.Errorf("the span is %v", span)
		}
		_, r := answer(header, false)
		viewers := func() time.Duration {
			if d := parseDirectives(r.Header); d.hasMaxAge {
				return d.maxAge
			}
			return expiresIn(r.Header, now)
		}
		before := viewers()
		if r.LimitLife(now, guess); viewers() > min(before, guess) {
			t.Errorf("a viewer kept it for %v, and now for %v", before, viewers())
		}
	})
}

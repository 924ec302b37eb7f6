// Package httpcache is HTTP's rules for a shared cache (RFC 9111): what may be
// shared, for how long, and with which requests. It does no I/O, and knows no video.
package httpcache

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Directives is a Cache-Control header (section 5.2).
type Directives struct {
	NoStore, OnlyIfCached bool

	noCache, private               bool
	hasMaxAge, hasShared           bool
	maxAge, sharedMaxAge, minFresh time.Duration
}

func parseDirectives(h http.Header) (d Directives) {
	lines := h["Cache-Control"]
	if lines == nil {
		lines = h["Pragma"]
	}
	for _, line := range lines {
		for item := range strings.SplitSeq(line, ",") {
			name, value, _ := strings.Cut(item, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "no-store":
				d.NoStore = true
			case "no-cache":
				d.noCache = true
			case "private":
				d.private = true
			case "only-if-cached":
				d.OnlyIfCached = true
			case "min-fresh":
				d.minFresh = seconds(value)
			case "max-age":
				if !d.hasMaxAge {
					d.hasMaxAge, d.maxAge = true, seconds(value)
				}
			case "s-maxage":
				if !d.hasShared {
					d.hasShared, d.sharedMaxAge = true, seconds(value)
				}
			}
		}
	}
	return d
}

// seconds reads a number of seconds. Nonsense is 0, which makes a response stale.
func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(text, " \t\""), 10, 31) // too large gives the largest
	return time.Duration(n) * time.Second
}

// statedLife returns how long the origin lets a shared cache keep a response, if it says.
func statedLife(h http.Header, now time.Time) (life time.Duration, stated bool) {
	switch d := parseDirectives(h); {
	case d.noCache:
		return 0, true
	case d.hasShared:
		return d.sharedMaxAge, true
	case d.hasMaxAge:
		return d.maxAge, true
	case h["Expires"] == nil:
		return 0, false
	}
	expires, err := http.ParseTime(h.Get("Expires"))
	if err != nil {
		return 0, true
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date
	}
	return max(expires.Sub(now), 0), true
}

// Shareable reports whether one viewer's response may go to another.
func Shareable(h http.Header) bool {
	d := parseDirectives(h)
	return !d.NoStore && !d.private && h["Set-Cookie"] == nil && !slices.Contains(headerList(h["Vary"]), "*")
}

// VariesByViewer reports whether a response depends on more than the page that asks and its encoding.
func VariesByViewer(h http.Header) bool {
	return slices.ContainsFunc(headerList(h["Vary"]), func(name string) bool { return name != "Origin" && name != "Accept-Encoding" })
}

func headerList(lines []string) (names []string) {
	for _, line := range lines {
		for name := range strings.SplitSeq(line, ",") {
			if name = strings.TrimSpace(name); name != "" {
				names = append(names, http.CanonicalHeaderKey(name))
			}
		}
	}
	return names
}

// EndToEnd returns a copy of a header, less what concerns only one connection.
func EndToEnd(h http.Header) http.Header {
	kept := h.Clone()
	for _, name := range append(headerList(h["Connection"]),
		"Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authorization", "Te", "Trailer", "Transfer-Encoding", "Upgrade") {
		delete(kept, name)
	}
	return kept
}

// EndsWithClose reports whether only the end of the connection ends a body, so that a cut cannot be seen.
func EndsWithClose(resp *http.Response) bool {
	return resp.ProtoMajor == 1 && resp.ContentLength < 0 && len(resp.TransferEncoding) == 0 && resp.Body != http.NoBody &&
		resp.StatusCode != http.StatusSwitchingProtocols
}

// MediaType returns a header's Content-Type in lower case, without parameters.
func MediaType(h http.Header) string {
	name, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(name))
}

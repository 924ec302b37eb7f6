package web

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// directives is a Cache-Control header (RFC 9111, section 5.2).
type directives struct {
	noStore, noCache, private, onlyIfCached bool
	hasMaxAge, hasShared                    bool
	maxAge, sharedMaxAge, minFresh          time.Duration
}

func parseDirectives(h http.Header) (d directives) {
	lines := h["Cache-Control"]
	if lines == nil {
		lines = h["Pragma"]
	}
	for _, line := range lines {
		for item := range strings.SplitSeq(line, ",") {
			name, value, _ := strings.Cut(item, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "no-store":
				d.noStore = true
			case "no-cache":
				d.noCache = true
			case "private":
				d.private = true
			case "only-if-cached":
				d.onlyIfCached = true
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

// shareable reports whether one viewer's response may go to another.
func shareable(h http.Header) bool {
	d := parseDirectives(h)
	if d.noStore || d.private || h["Set-Cookie"] != nil {
		return false
	}
	for _, name := range headerList(h["Vary"]) {
		if name == "*" {
			return false
		}
	}
	return true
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

// endToEnd returns a copy of a header, less what concerns only one connection.
func endToEnd(h http.Header) http.Header {
	kept := h.Clone()
	for _, name := range append(headerList(h["Connection"]),
		"Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authorization", "Te", "Trailer", "Transfer-Encoding", "Upgrade") {
		delete(kept, name)
	}
	return kept
}

// Package httpcache is HTTP's rules for a shared cache (RFC 9111): what may be
// shared, for how long, and with which requests. It does no I/O, and knows no video.
package httpcache

import (
	"net/http"
	"slices"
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
	for item := range members(controlOf(h)) {
		switch name, value := cutDirective(item); name {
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
	return d
}

func controlOf(h http.Header) []string {
	if lines := h["Cache-Control"]; lines != nil {
		return lines
	}
	return h["Pragma"]
}

func cutDirective(item string) (name, value string) {
	name, value, _ = strings.Cut(item, "=")
	return strings.ToLower(strings.TrimSpace(name)), value
}

// life returns how long a shared cache may keep a response, if that is said.
func (d Directives) life() (life time.Duration, stated bool) {
	switch {
	case d.noCache:
		return 0, true
	case d.hasShared:
		return d.sharedMaxAge, true
	}
	return d.maxAge, d.hasMaxAge
}

// Shareable reports whether one viewer's response may go to another.
func (q *Request) Shareable(h http.Header) bool {
	d := responseDirectives(h, q.Intercepted, time.Time{})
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

package httpcache

import (
	"net/http"
	"time"

	"github.com/dunglas/httpsfv"
)

// targetedField is addressed to the caches that act for an origin (RFC 9213).
const targetedField = "Cdn-Cache-Control"

// responseDirectives returns what binds us of a response. A lifetime in CDN-Cache-Control takes the
// place of Cache-Control and Expires. An intercepting cache is not the origin's, and takes only limits from it.
func responseDirectives(h http.Header, intercepted bool, now time.Time) Directives {
	d, cdn := parseDirectives(h), parseTargeted(h[targetedField])
	if !d.hasMaxAge && h["Expires"] != nil {
		d.hasMaxAge, d.maxAge = true, expiresIn(h, now)
	}
	if life, _ := cdn.life(); cdn.hasMaxAge || cdn.hasShared {
		if !intercepted {
			return cdn
		}
		if general, stated := d.life(); !stated || life < general {
			d.hasShared, d.sharedMaxAge = true, life
		}
	}
	d.NoStore, d.private, d.noCache = d.NoStore || cdn.NoStore, d.private || cdn.private, d.noCache || cdn.noCache
	return d
}

// parseTargeted reads a structured dictionary. One that is malformed says nothing, nor does a lifetime that is no number.
func parseTargeted(lines []string) (d Directives) {
	if lines == nil {
		return d
	}
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil {
		return d
	}
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		n, isNumber := item.Value.(int64)
		life, set := time.Duration(min(max(n, 0), 1<<31))*time.Second, item.Value != false
		switch name {
		case "no-store":
			d.NoStore = set
		case "no-cache":
			d.noCache = set
		case "private":
			d.private = set
		case "max-age":
			d.hasMaxAge, d.maxAge = isNumber, life
		case "s-maxage":
			d.hasShared, d.sharedMaxAge = isNumber, life
		}
	}
	return d
}

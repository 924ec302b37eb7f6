package httpcache

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// shorten cuts each lifetime that h gives a viewer to limit. It lengthens none, and lifts no ban.
func shorten(h http.Header, now time.Time, limit time.Duration) {
	d, most := parseDirectives(h), "="+strconv.Itoa(int(limit.Seconds()))
	expiresLater := expiresIn(h, now) > limit
	if d.maxAge <= limit && d.sharedMaxAge <= limit && !expiresLater {
		return
	}
	var kept []string
	for item := range members(controlOf(h)) {
		switch name, value := cutDirective(item); name {
		case "immutable", "stale-while-revalidate", "stale-if-error":
		case "max-age", "s-maxage":
			if seconds(value) > limit {
				item = name + most
			}
			fallthrough
		default:
			kept = append(kept, item)
		}
	}
	if expiresLater {
		h.Del("Expires")
		if !d.hasMaxAge {
			kept = append(kept, "max-age"+most)
		}
	}
	h.Set("Cache-Control", strings.Join(kept, ", "))
}

// AskEachTime returns a Cache-Control by which a viewer reuses nothing unasked, with the bans of h.
func AskEachTime(h http.Header, private bool) string {
	d, control := parseDirectives(h), "no-cache"
	if private || d.private {
		control = "private, " + control
	}
	if d.NoStore {
		control += ", no-store"
	}
	return control
}

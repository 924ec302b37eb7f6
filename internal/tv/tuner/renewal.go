package tuner

import (
	"regexp"
	"slices"
	"strings"

	"slwcache/internal/cache"
	"slwcache/internal/tv"
)

// tokenParameter matches the parts of a query that say who may watch and until when, but not what.
var tokenParameter = regexp.MustCompile(`(?i)^([^=]*(token|session(_?id)?|signature|authsign)|auth(_?key)?|sig|md5|hmac|hdnt[sl]|exp|expires|policy|password)=`)

// tokenless is a Key that outlasts a provider's tokens.
func tokenless(a tv.Address) string {
	a.URL = new(*a.URL)
	a.URL.User, a.URL.RawQuery = nil, strings.Join(slices.DeleteFunc(strings.Split(a.URL.RawQuery, "&"), tokenParameter.MatchString), "&")
	return Key(a)
}

// renew returns the channel that a refreshed list names with a new token, or nil. It keeps its
// viewers, its past and its connection, and the next connection has the new token.
func (t *Tuner) renew(key string, l tv.Listing) *Channel {
	for _, c := range t.channels {
		if len(c.ids) == 1 && c.ids[0] == l.ID && c.listing.Name == l.Name && !l.Multicast() && tokenless(c.listing.Address) == tokenless(l.Address) {
			before := c.cost()
			delete(t.channels, c.key)
			c.key, t.channels[key] = key, c
			t.cfg.Account.Charge(cache.Tables, c.cost()-before)
			return c
		}
	}
	return nil
}

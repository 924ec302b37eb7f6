package gateway

import (
	"fmt"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/redact"
)

// aliases are the ids that channels are shown by, which hold no secret. Where two would be
// the same, the later gets a number: a hash would let a password be guessed. A channel keeps its
// alias while its front lists it, so the table is no longer than a status.
type aliases map[string]alias // by the front's own id

type alias struct{ redacted, shown string }

// update returns the aliases of the channels that are listed now.
func (a aliases) update(channels []admin.Channel, rules redact.Rules) aliases {
	next, taken, last := aliases{}, map[string]bool{}, map[string]int{}
	redacted := make([]string, len(channels))
	for i, c := range channels {
		redacted[i] = redactID(c.ID, rules)
		if known, ok := a[c.ID]; ok && known.redacted == redacted[i] {
			next[c.ID], taken[known.shown] = known, true
		}
	}
	for i, c := range channels {
		if _, ok := next[c.ID]; ok {
			continue
		}
		fresh := alias{redacted[i], redacted[i]}
		for taken[fresh.shown] {
			last[fresh.redacted]++
			fresh.shown = fmt.Sprintf("%s (%d)", fresh.redacted, last[fresh.redacted]+1)
		}
		next[c.ID], taken[fresh.shown] = fresh, true
	}
	return next
}

// redactID takes a path, with perhaps a host before it, and after it a DASH track or
// the number that stands for an RTSP query. Anything else, such as a swarm's id, stays.
func redactID(id string, rules redact.Rules) string {
	start, end := strings.IndexByte(id, '/'), len(id)
	if start < 0 {
		return id
	}
	if i := strings.LastIndex(id, "?… ("); i > start {
		end = i
	} else if i := strings.Index(id, ".mpd "); i > start {
		end = i + len(".mpd")
	}
	return id[:start] + rules.Path(id[start:end]) + id[end:]
}

// show names the channels, and gives each its alias for an id.
func (a aliases) show(channels []admin.Channel, names map[string]string) {
	nameChannels(channels, names)
	for i, c := range channels {
		channels[i].ID = a[c.ID].shown
		if key := keyOf(channels[i].ID, names); depthOf(key) > depthOf(keyOf(c.ID, names)) {
			channels[i].Name = names[key]
		}
	}
}

// own returns the front's id for an alias. Any other text may be that id already.
func (a aliases) own(shown string) string {
	for id, alias := range a {
		if alias.shown == shown {
			return id
		}
	}
	return shown
}

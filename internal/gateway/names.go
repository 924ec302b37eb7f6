package gateway

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/config"
)

// onlySwarm returns the index of the one swarm whose id has a start, or -1.
func onlySwarm(channels []admin.Channel, start string) int {
	starts := func(c admin.Channel) bool { return strings.HasPrefix(c.ID, start) && config.IsSwarmStart(c.ID) }
	i := slices.IndexFunc(channels, starts)
	if !config.IsSwarmStart(start) || slices.ContainsFunc(channels[i+1:], starts) {
		return -1
	}
	return i
}

// idsOf prefers an id to a name, and a name to the start of a swarm's id.
func idsOf(channels []admin.Channel, asked string) (ids []string) {
	for _, c := range channels {
		if c.ID == asked {
			return []string{asked}
		} else if c.Name == asked || string([]rune(c.ID)) == asked { // as JSON shows an id that is not UTF-8
			ids = append(ids, c.ID)
		}
	}
	if len(ids) > 0 {
		return ids
	}
	if i := onlySwarm(channels, strings.ToLower(asked)); i >= 0 {
		return []string{channels[i].ID}
	}
	return []string{asked} // a front may hold a channel that it does not list
}

func nameChannels(channels []admin.Channel, names map[string]string) {
	// In order, the longer of two starts comes later, and wins.
	for _, id := range slices.Sorted(maps.Keys(names)) {
		if i := onlySwarm(channels, id); i >= 0 {
			channels[i].Name = names[id]
		}
	}
	for i, c := range channels {
		channels[i].Name = cmp.Or(names[keyOf(c.ID, names)], c.Name)
	}
}

// keyOf returns the key of names that names an id, or "". It tries the id,
// and then what holds it, nearest first: the manifest of a DASH track, the path before a query, and each folder.
func keyOf(id string, names map[string]string) string {
	if names[id] != "" {
		return id
	}
	for end := len(id) - 1; end >= 0; end-- {
		switch {
		case strings.IndexByte("/ ?", id[end]) < 0:
		case names[id[:end+1]] != "":
			return id[:end+1]
		case names[id[:end]] != "":
			return id[:end]
		}
	}
	return ""
}

// depthOf is how many parts of an id a key has.
func depthOf(key string) int {
	return len(strings.FieldsFunc(key, func(r rune) bool { return r == '/' || r == ' ' }))
}

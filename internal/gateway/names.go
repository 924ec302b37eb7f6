package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"slwcache/internal/admin"
)

const (
	namesKey = "channel_names"

	maxNames      = 1024
	maxNameLength = 128 // characters
	minSwarmStart = 4   // hex digits
)

// asNames is channel_names as ID=NAME pairs. The file has a table, which document reads.
func asNames(to *map[string]string) value {
	v := asItems(to, func(pairs []string) (names map[string]string, err error) {
		for _, pair := range pairs {
			id, name, _ := strings.Cut(pair, "=")
			if err := addName(&names, id, name); err != nil {
				return nil, err
			}
		}
		return names, nil
	}, "")
	v.decode = func(*unstable.Node, string) error {
		return errors.New(`it is a table; write [` + namesKey + `] on a line, and each "id" = "name" below`)
	}
	return v
}

func addName(names *map[string]string, id, name string) error {
	id, name = strings.TrimSpace(id), strings.TrimSpace(name)
	if isSwarmStart(id) {
		id = strings.ToLower(id)
	}
	switch {
	case !isSwarmStart(id) && !strings.ContainsAny(id, "/.:"):
		return fmt.Errorf("%.*q is neither a channel's id as status shows it or its folder, nor %d or more hex digits that start a swarm's", maxKeyLength, id, minSwarmStart)
	case name == "" || utf8.RuneCountInString(name) > maxNameLength || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("give %.*q a name of 1 to %d characters, on one line", maxKeyLength, id, maxNameLength)
	case (*names)[id] != "":
		return fmt.Errorf("%.*q is named twice", maxKeyLength, id)
	case len(*names) == maxNames:
		return fmt.Errorf("name at most %d channels", maxNames)
	case *names == nil:
		*names = map[string]string{}
	}
	(*names)[id] = name
	return nil
}

func isSwarmStart(id string) bool {
	return len(id) >= minSwarmStart && strings.Trim(id, "0123456789abcdefABCDEF") == ""
}

// onlySwarm returns the index of the one PPSPP channel whose id has a start, or -1.
func onlySwarm(channels []admin.Channel, start string) int {
	starts := func(c admin.Channel) bool { return c.Protocol == admin.PPSPP && strings.HasPrefix(c.ID, start) }
	i := slices.IndexFunc(channels, starts)
	if !isSwarmStart(start) || slices.ContainsFunc(channels[i+1:], starts) {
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
		channels[i].Name = cmp.Or(nameOf(c.ID, names), c.Name)
	}
}

// nameOf tries an id, and then what holds it, nearest first: the manifest of a
// DASH track, the path before a query, and each folder.
func nameOf(id string, names map[string]string) string {
	name := names[id]
	for end := len(id) - 1; name == "" && end >= 0; end-- {
		if strings.IndexByte("/ ?", id[end]) >= 0 {
			name = cmp.Or(names[id[:end+1]], names[id[:end]])
		}
	}
	return name
}

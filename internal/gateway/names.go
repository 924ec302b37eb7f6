package gateway

import (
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
	v := asItems(func(pairs []string) error {
		*to = nil
		for _, pair := range pairs {
			id, name, _ := strings.Cut(pair, "=")
			if err := addName(to, id, name); err != nil {
				return err
			}
		}
		return nil
	}, func() string { return listText(slices.Sorted(maps.Keys(*to))) }, "")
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
		return fmt.Errorf("%.*q is neither a channel's id as status shows it, nor %d or more hex digits that start a swarm's", maxKeyLength, id, minSwarmStart)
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

// findChannel returns the index of the channel that has the id, or of the only
// swarm whose id starts with it, or -1.
func findChannel(channels []admin.Channel, id string) int {
	if i := slices.IndexFunc(channels, func(c admin.Channel) bool { return c.ID == id }); i >= 0 || !isSwarmStart(id) {
		return i
	}
	start := strings.ToLower(id)
	starts := func(c admin.Channel) bool { return c.Protocol == admin.PPSPP && strings.HasPrefix(c.ID, start) }
	i := slices.IndexFunc(channels, starts)
	if slices.ContainsFunc(channels[i+1:], starts) {
		return -1
	}
	return i
}

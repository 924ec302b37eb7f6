package config

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"slwcache/internal/redact"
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
	if IsSwarmStart(id) {
		id = strings.ToLower(id)
	}
	shown := redact.Text(id)
	switch {
	case !IsSwarmStart(id) && !strings.ContainsAny(id, "/.:"):
		return fmt.Errorf("%.*q is neither a channel's id as status shows it or its folder, nor %d or more hex digits that start a swarm's", maxKeyLength, shown, minSwarmStart)
	case name == "" || utf8.RuneCountInString(name) > maxNameLength || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("give %.*q a name of 1 to %d characters, on one line", maxKeyLength, shown, maxNameLength)
	case (*names)[id] != "":
		return fmt.Errorf("%.*q is named twice", maxKeyLength, shown)
	case len(*names) == maxNames:
		return fmt.Errorf("name at most %d channels", maxNames)
	case *names == nil:
		*names = map[string]string{}
	}
	(*names)[id] = name
	return nil
}

// IsSwarmStart reports whether id is a swarm's id in hex, or enough of its start to name it.
func IsSwarmStart(id string) bool {
	return len(id) >= minSwarmStart && strings.Trim(id, "0123456789abcdefABCDEF") == ""
}

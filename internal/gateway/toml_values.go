package gateway

import (
	"errors"
	"path/filepath"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"slwcache/internal/units"
)

// setter stores a value of the config file, or says what it should look like.
type setter func(value *unstable.Node) error

func asText(to *string) setter {
	return func(value *unstable.Node) error {
		if value.Kind != unstable.String {
			return errors.New("give text, in quotes")
		}
		*to = strings.TrimSpace(string(value.Data))
		return nil
	}
}

// asPath reads a file's name, which starts from the config's own folder.
func asPath(to *string, config string) setter {
	return func(value *unstable.Node) error {
		err := asText(to)(value)
		if err == nil && *to != "" && !filepath.IsAbs(*to) {
			*to = filepath.Join(filepath.Dir(config), *to)
		}
		return err
	}
}

func asPathOrURL(to *string, config string) setter {
	return func(value *unstable.Node) error {
		if isURL(string(value.Data)) {
			return asText(to)(value)
		}
		return asPath(to, config)(value)
	}
}

func asSpan(to *time.Duration) setter {
	return func(value *unstable.Node) (err error) {
		*to, err = ParseSpan(string(value.Data))
		return err
	}
}

func asLabels(to *int) setter {
	return func(value *unstable.Node) (err error) {
		*to, err = ParseLabels(string(value.Data))
		return err
	}
}

func asSize(to *int64) setter {
	return func(value *unstable.Node) (err error) {
		if value.Kind != unstable.String && value.Kind != unstable.Integer {
			return errors.New(`give a size in quotes, such as "512MiB"`)
		}
		*to, err = units.ParseSize(string(value.Data))
		return err
	}
}

func asBool(to *bool) setter {
	return func(value *unstable.Node) error {
		if value.Kind != unstable.Bool {
			return errors.New("give true or false, without quotes")
		}
		*to = string(value.Data) == "true"
		return nil
	}
}

func asList(to *[]string, example string) setter {
	return func(value *unstable.Node) error {
		if !isListOf(value, unstable.String) {
			return errors.New("give a list of names, such as " + example)
		}
		for items := value.Children(); items.Next(); {
			*to = append(*to, strings.TrimSpace(string(items.Node().Data)))
		}
		return nil
	}
}

func isListOf(list *unstable.Node, kind unstable.Kind) bool {
	for items := list.Children(); items.Next(); {
		if items.Node().Kind != kind {
			return false
		}
	}
	return list.Kind == unstable.Array
}

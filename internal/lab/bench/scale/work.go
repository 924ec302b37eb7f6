package scale

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"slwcache/internal/lab/bench/study"
)

// counter reads from a command's JSON how much work it did.
type counter func(output []byte) (float64, error)

func field[T any](output []byte, key string) (value T, err error) {
	var object map[string]json.RawMessage
	if err = json.Unmarshal(output, &object); err == nil {
		err = json.Unmarshal(object[key], &value)
	}
	if err != nil {
		err = fmt.Errorf("read %q in its output: %w", key, err)
	}
	return value, err
}

func number(key string) counter {
	return func(output []byte) (float64, error) { return field[float64](output, key) }
}

func plannedChannels(output []byte) (float64, error) {
	channels, err := field[[]struct{}](output, "channels")
	return float64(len(channels)), err
}

// plannedAudience is the requests for each piece, which a plan's ceiling of 1 - 1/n gives away.
func plannedAudience(method string) counter {
	return func(output []byte) (float64, error) {
		if used, err := field[string](output, "method"); err != nil || used != method {
			return 0, errors.Join(err, fmt.Errorf("it planned by %q, not by %q", used, method))
		}
		ceiling, err := field[float64](output, "ceiling")
		return 1 / (1 - ceiling), err
	}
}

// gossipingNodes is the heading of the one column in the labels study's table of nodes.
func gossipingNodes(output []byte) (float64, error) {
	tables, err := field[[]study.Table](output, "tables")
	for _, t := range tables {
		if t.Title == "nodes" && len(t.Columns) == 1 {
			return strconv.ParseFloat(t.Columns[0], 64)
		}
	}
	return 0, errors.Join(err, errors.New("its output has no table of nodes"))
}

var routersNote = regexp.MustCompile(`map of (\d+) routers`)

func mappedRouters(output []byte) (float64, error) {
	note := routersNote.FindSubmatch(output)
	if note == nil {
		return 0, errors.New("its output has no note on the map")
	}
	return strconv.ParseFloat(string(note[1]), 64)
}

package study

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

const (
	maxRouters      = 1000
	maxTopologyLine = 1024
	maxLatencyMS    = 60_000
)

// Topology is a connected map of routers.
type Topology struct {
	names []string
	links []map[int]float64 // one-way latency in ms, by the far end
}

// ReadTopology reads a Rocketfuel latency map: lines of "router router milliseconds".
// A link works both ways, and # starts a comment.
func ReadTopology(r io.Reader) (*Topology, error) {
	t, line := &Topology{}, 1
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxTopologyLine)
	for ; lines.Scan(); line++ {
		text, _, _ := strings.Cut(strings.TrimPrefix(lines.Text(), "\ufeff"), "#")
		if err := t.readLink(strings.Fields(text)); err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return nil, fmt.Errorf("line %d: longer than %d bytes", line, maxTopologyLine)
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	if len(t.names) < maxLabels {
		return nil, fmt.Errorf("there are %d routers, and the study needs %d", len(t.names), maxLabels)
	}
	distance, _ := t.pathsTo(0)
	if far := slices.Index(distance, math.Inf(1)); far >= 0 {
		return nil, fmt.Errorf("there is no path from %q to %q", t.names[0], t.names[far])
	}
	return t, nil
}

func (t *Topology) readLink(fields []string) error {
	if len(fields) == 0 {
		return nil
	}
	if len(fields) != 3 {
		return fmt.Errorf("want \"router router milliseconds\", got %d fields", len(fields))
	}
	ms, err := strconv.ParseFloat(fields[2], 64)
	if err != nil || math.IsNaN(ms) || ms < 0 || ms > maxLatencyMS {
		return fmt.Errorf("latency %q is not a number from 0 to %d", fields[2], maxLatencyMS)
	}
	a, b := t.router(fields[0]), t.router(fields[1])
	switch old, known := t.links[a][b]; {
	case a == b:
		return fmt.Errorf("%q is linked to itself", fields[0])
	case len(t.names) > maxRouters:
		return fmt.Errorf("more than %d routers", maxRouters)
	case known && old != ms:
		return fmt.Errorf("this link was %g ms on an earlier line", old)
	}
	t.links[a][b], t.links[b][a] = ms, ms
	return nil
}

func (t *Topology) router(name string) int {
	if i := slices.Index(t.names, name); i >= 0 {
		return i
	}
	t.names, t.links = append(t.names, name), append(t.links, map[int]float64{})
	return len(t.names) - 1
}

// pathsTo has each router's distance from the nearest goal, and its next hop
// there, which is -1 at a goal.
func (t *Topology) pathsTo(goals ...int) (distance []float64, next []int) {
	n := len(t.names)
	distance, next = slices.Repeat([]float64{math.Inf(1)}, n), slices.Repeat([]int{-1}, n)
	for _, goal := range goals {
		distance[goal] = 0
	}
	done := make([]bool, n)
	for range n {
		at := -1
		for i, d := range distance {
			if !done[i] && (at < 0 || d < distance[at]) {
				at = i
			}
		}
		done[at] = true
		for far, ms := range t.links[at] {
			if distance[at]+ms < distance[far] {
				distance[far], next[far] = distance[at]+ms, at
			}
		}
	}
	return distance, next
}

// byDegree lists the routers, those with the most links first.
func (t *Topology) byDegree() []int {
	order := make([]int, len(t.names))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return len(t.links[b]) - len(t.links[a]) })
	return order
}

// scatter names n places on a square of 25 ms a side, and gives their distances.
func scatter(seed uint64, n int) (names []string, distance func(a, b int) float64) {
	r := rand.New(rand.NewPCG(seed, uint64(n)))
	x, y := make([]float64, n), make([]float64, n)
	for i := range n {
		names, x[i], y[i] = append(names, "r"+strconv.Itoa(i)), 25*r.Float64(), 25*r.Float64()
	}
	return names, func(a, b int) float64 { return math.Hypot(x[a]-x[b], y[a]-y[b]) }
}

// generateTopology has as many routers as Ebone, each linked to the two nearest before it.
func generateTopology(seed uint64) *Topology {
	names, distance := scatter(seed, 87)
	t := &Topology{}
	for _, name := range names {
		a := t.router(name)
		for range min(a, 2) {
			best := -1
			for b := range a {
				if _, linked := t.links[a][b]; !linked && (best < 0 || distance(a, b) < distance(a, best)) {
					best = b
				}
			}
			ms := math.Ceil(distance(a, best))
			t.links[a][best], t.links[best][a] = ms, ms
		}
	}
	return t
}

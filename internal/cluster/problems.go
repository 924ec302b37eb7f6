package cluster

import (
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"
)

// problemLife spans several tries of whatever failed.
const problemLife = 3 * seedRest

// problem is a mistake in the set-up that an operator should see beside the members.
type problem struct {
	text string
	seen time.Time
}

type lastProblem struct{ atomic.Pointer[problem] }

func (l *lastProblem) note(text string) { l.Store(&problem{text, time.Now()}) }

func (l *lastProblem) appendTo(list []string) []string {
	if p := l.Load(); p != nil && time.Since(p.seen) < problemLife {
		return append(list, p.text)
	}
	return list
}

// problems needs the lock.
func (c *Cluster) problems(members []Member) []string {
	list := c.nameProblem.appendTo(c.appendFailures([]string{}))
	if len(c.peers) == 0 {
		return c.joinProblem.appendTo(list)
	}
	for _, key := range slices.Sorted(maps.Keys(c.distances)) {
		if !slices.ContainsFunc(members, func(m Member) bool { return m.Name == key || m.Address == key }) {
			list = append(list, fmt.Sprintf("a distance is set for %s, which is not a member", key))
		}
	}
	return list
}

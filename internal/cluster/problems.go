package cluster

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

const (
	problemLife  = 3 * seedRest           // spans several tries of whatever failed
	farewellWait = 500 * time.Millisecond // a farewell may come after the news that its sender has gone
	failureLife  = time.Hour              // a member may have been switched off for good
)

// problems are what an operator should see beside the members. The cluster's lock guards them.
type problems struct {
	join, name   problem
	failed       map[string]*failure
	otherVersion map[string]time.Time // when each such node was last heard of
}

// problem is a mistake in the set-up.
type problem struct {
	text string
	seen time.Time
}

func (p problem) appendTo(list []string) []string {
	if p.text != "" && time.Since(p.seen) < problemLife {
		return append(list, p.text)
	}
	return list
}

// failure is a member that went without a farewell.
type failure struct {
	boot   uint64
	at     time.Time
	warned bool
}

// hearFarewell takes a nil sender if that has gone already.
func (ps *problems) hearFarewell(sender *peer, m message) {
	if sender != nil && sender.boot == m.boot {
		sender.leaving = true
	}
	if f := ps.failed[m.from]; f != nil && f.boot == m.boot {
		delete(ps.failed, m.from)
	}
}

func (ps *problems) noteGone(p *peer) {
	if !p.leaving && len(ps.failed) < MaxMembers {
		ps.failed[p.name()] = &failure{boot: p.boot, at: time.Now()}
	}
}

// review warns of failures, and forgets what is old.
func (ps *problems) review(log zerolog.Logger) {
	maps.DeleteFunc(ps.otherVersion, func(_ string, seen time.Time) bool { return time.Since(seen) > problemLife })
	for name, f := range ps.failed {
		switch age := time.Since(f.at); {
		case age > failureLife:
			delete(ps.failed, name)
		case age > farewellWait && !f.warned:
			f.warned = true
			log.Warn().Str("member", name).Msg("cluster member failed, or cannot be reached")
		}
	}
}

// noteOtherVersion ignores our members: nodes of another version list one that has just been upgraded as theirs.
func (c *Cluster) noteOtherVersion(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	seen := c.problems.otherVersion
	if name == c.name || c.peers[name] != nil || len(seen) >= MaxMembers && seen[name].IsZero() {
		return
	}
	if seen[name].IsZero() {
		c.log.Warn().Str("member", name).Msg("a node runs another version of slwcache, so nothing is shared with it: run one version on all")
	}
	seen[name] = time.Now()
}

// listProblems needs the lock.
func (c *Cluster) listProblems(members []Member) []string {
	ps, list := &c.problems, []string{}
	failed := slices.DeleteFunc(slices.Sorted(maps.Keys(ps.failed)), func(name string) bool { return !ps.failed[name].warned })
	if len(failed) > 0 {
		list = append(list, "these members have failed, or cannot be reached: "+strings.Join(failed, ", "))
	}
	if names := slices.Sorted(maps.Keys(ps.otherVersion)); len(names) > 0 {
		list = append(list, "these nodes run another version of slwcache, so nothing is shared with them: "+strings.Join(names, ", "))
	}
	list = ps.name.appendTo(list)
	if len(c.peers) == 0 {
		return ps.join.appendTo(list)
	}
	for _, key := range slices.Sorted(maps.Keys(c.distances)) {
		if !slices.ContainsFunc(members, func(m Member) bool { return m.Name == key || m.Address == key }) {
			list = append(list, fmt.Sprintf("a distance is set for %s, which is not a member", key))
		}
	}
	return list
}

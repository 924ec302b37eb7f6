package cluster

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// memberlist does not tell us whether a member left or failed, so one that leaves says farewell.

const (
	farewellWait = 500 * time.Millisecond // a farewell may come after the news that its sender has gone
	failureLife  = time.Hour              // a member may have been switched off for good
)

// failure is a member that went without a farewell.
type failure struct {
	boot   uint64
	at     time.Time
	warned bool
}

func (c *Cluster) sayFarewell() {
	body := message{kind: kindFarewell, from: c.name, boot: c.meta.boot}.encode()
	for _, n := range c.view.Load().nearest {
		_ = c.list.SendBestEffort(&n.node, body) // as good as lost on the way
	}
}

// hearFarewell needs the lock, as do the functions below.
func (c *Cluster) hearFarewell(m message) {
	if p := c.peers[m.from]; p != nil && p.boot == m.boot {
		p.leaving = true
	}
	if f := c.failed[m.from]; f != nil && f.boot == m.boot {
		delete(c.failed, m.from)
	}
}

func (c *Cluster) noteGone(p *peer) {
	if !p.leaving && len(c.failed) < MaxMembers {
		c.failed[p.name()] = &failure{boot: p.boot, at: time.Now()}
	}
}

func (c *Cluster) reviewFailures() {
	for name, f := range c.failed {
		switch age := time.Since(f.at); {
		case age > failureLife:
			delete(c.failed, name)
		case age > farewellWait && !f.warned:
			f.warned = true
			c.log.Warn().Str("member", name).Msg("cluster member failed, or cannot be reached")
		}
	}
}

func (c *Cluster) appendFailures(problems []string) []string {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(c.failed)), func(name string) bool { return !c.failed[name].warned })
	if len(names) == 0 {
		return problems
	}
	return append(problems, "these members have failed, or cannot be reached: "+strings.Join(names, ", "))
}

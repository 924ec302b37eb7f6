// Package adapter is the interface by which the gateway drives a front. Each
// package below it fits one protocol to that interface. It lies apart from
// package front, which the protocols import, since it knows the settings and the status.
package adapter

import (
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cache"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/front"
	"slwcache/internal/front/allow"
	"slwcache/internal/guide"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/tuner"
)

// Kind is a protocol that a gateway can serve.
type Kind struct {
	Name   string // as in admin.Front
	Wanted func(config.Config) bool
	// Open takes ports and reads files, but touches no traffic. When it fails it leaves nothing behind.
	Open func(*Env) (Front, error)
}

// Front is one protocol at work. It is safe for concurrent use once it has started.
type Front interface {
	// Start begins to serve. It is called once every front is open.
	Start() error
	// Reload does all that can fail of a change of settings, and nothing that cannot be undone.
	Reload(next config.Config) (Pending, error)
	Bypass
	// Purge drops a channel, by its id, or with "" all.
	Purge(id string) (found bool)
	// Report adds the front's counters and channels to a status; after Close, its last.
	Report(*admin.Status)
	// Announce adds the front's settings to the log's line about the start.
	Announce(*zerolog.Event)
	// Close is called once, whether or not the front has started.
	Close() error
}

// Bypass says whose traffic is not cached.
type Bypass interface {
	PassThrough(on bool)
	LeaveAlone([]netip.Prefix)
}

// Reopener is a Front that writes to a file which may be rotated.
type Reopener interface {
	// Reopen is called when a reload is refused, since Reload has then opened nothing.
	Reopen()
}

// Pending puts a reload in force, or else undoes it.
type Pending func(commit bool) error

// Unchanged is the Pending of a front that a reload does not concern.
func Unchanged(bool) error { return nil }

// Env is what the gateway gives its fronts.
type Env struct {
	Config   config.Config // as at the start
	Log      zerolog.Logger
	Warnings *front.Warnings
	Cache    *cache.Cache // of all proxies; nil if none would use it
	Mode     timeshift.Mode
	Zone     *time.Location // of the times in ?playseek=
	// Guide returns that of the settings in force. It is nil until all fronts are open.
	Guide func() *guide.Guide
	// Programme asks whichever guide is in force. In Open a front may wrap it, to answer for its own paths.
	Programme func(path string, t time.Time) (start, end time.Time)
	// Fail ends the gateway, since a front no longer serves. While it stops anyway, that is ignored.
	Fail func(error)

	// What one front offers the others. It sets these in Open, and starts before them.
	Routes front.Routes // for the HTTP ports; nil: none
	// Channel finds a channel of the list, by the id that follows /tv/. It is nil without a list.
	Channel func(id string) (*tuner.Channel, bool)

	// These are set between Open and Start, so that a start that fails early never joins the cluster.
	Cluster   *cluster.Cluster // nil outside a cluster
	Timelines *timeline.Pool   // in Cache
}

// NewPool returns timelines in a cache, under the configured policy.
func (e *Env) NewPool(c *cache.Cache) *timeline.Pool {
	policy := timeshift.Config{Interval: e.Config.ShiftInterval, ByHops: e.Config.ShiftScore == config.ScoreByHops, Mode: e.Mode}
	if e.Cluster != nil {
		policy.Name = e.Cluster.Status().Name
	}
	return timeline.NewPool(c, timeline.Config{Now: time.Now, Programme: e.Programme, Policy: policy})
}

// NewGate returns a front's gate, with the allow list of the start. The front sets it at a reload.
func (e *Env) NewGate(frontName string) *allow.Gate {
	return allow.NewGate(frontName, e.Config.Allow, e.Warnings, e.Config.LogViewers)
}

// SetBypass gives a part that is about to serve the settings of the start.
func (e *Env) SetBypass(b Bypass) {
	b.LeaveAlone(e.Config.LeaveAlone)
	b.PassThrough(e.Config.PassThrough)
}

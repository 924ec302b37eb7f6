package gateway

import (
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/redact"
)

// Status is the gateway as it is now, or as Close left it.
func (g *Gateway) Status() admin.Status {
	status, _ := g.status()
	return status
}

// report takes one snapshot at a time, or an older one would end the aliases of newer channels.
func (g *Gateway) report(status *admin.Status, rules redact.Rules) aliases {
	g.reporting.Lock()
	defer g.reporting.Unlock()
	for _, f := range g.fronts {
		f.Report(status)
	}
	g.aliases = g.aliases.update(status.Channels, rules)
	return g.aliases
}

func (g *Gateway) status() (admin.Status, aliases) {
	now := g.now.Load()
	status := admin.NewStatus(now.cfg.Policy)
	status.LAN, status.MemoryLimit, status.UptimeSeconds = strings.Join(now.cfg.LAN, ","), now.cfg.Memory, time.Since(g.started).Seconds()
	status.PassThrough = g.passing.Load()
	status.Reloads, status.ReloadError, status.RestartNeeded = now.reloads, now.refusal, slices.Clone(now.restartNeeded)
	known := g.report(&status, now.cfg.Secrets())
	status.Warnings = append(status.Warnings, g.env.Warnings.Recent()...)
	known.show(status.Channels, now.cfg.ChannelNames)
	if err := g.Err(); err != nil {
		status.Stopped = err.Error()
	}
	if last := g.lastCluster.Load(); last != nil {
		status.Cluster = clusterOf(*last, g.env.Mode)
	} else if c := g.env.Cluster; c != nil {
		status.Cluster = clusterOf(c.Status(), g.env.Mode)
	}
	// A member's lags are those of its own pieces, and its peers' memory counts too.
	if status.Cluster == nil && !status.PassThrough {
		status.MoreMemory = g.estimator.estimate(status)
	}
	return status, known
}

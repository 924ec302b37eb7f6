package gateway

import (
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
)

// Status is the gateway as it is now, or as Close left it.
func (g *Gateway) Status() admin.Status {
	now := g.now.Load()
	status := admin.NewStatus(now.cfg.Policy)
	status.LAN, status.MemoryLimit, status.UptimeSeconds = strings.Join(now.cfg.LAN, ","), now.cfg.Memory, time.Since(g.started).Seconds()
	status.PassThrough = g.passing.Load()
	status.Reloads, status.ReloadError, status.RestartNeeded = now.reloads, now.refusal, slices.Clone(now.restartNeeded)
	for _, f := range g.fronts {
		f.Report(&status)
	}
	status.Warnings = append(status.Warnings, g.env.Warnings.Recent()...)
	nameChannels(status.Channels, now.cfg.ChannelNames)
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
	return status
}

package gateway

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/redirect"
	"slwcache/slw"
)

// StatusOf turns an engine's counters into a status.
func StatusOf(datapath, policy string, s redirect.Stats) admin.Status {
	status := admin.Status{
		Datapath:    datapath,
		Policy:      policy,
		Traffic:     trafficOf(s.Counts),
		Resent:      s.Resent,
		Rejected:    s.Rejected,
		Unproven:    s.Unproven,
		Conflicts:   s.Conflicts,
		RingFull:    s.RingFull,
		Flows:       s.Flows,
		MemoryUsed:  s.MemoryUsed,
		MemoryLimit: s.MemoryLimit,
		Passed:      make(map[string]admin.Passed, len(s.Passed)),
		Channels:    make([]admin.Channel, len(s.Channels)),
	}
	status.BytesWithoutCache = s.BytesServed + s.BytesFetched
	for _, in := range s.Interfaces {
		status.Interfaces = append(status.Interfaces, admin.Interface{Name: in.Name, State: in.State})
	}
	for reason, passed := range s.Passed {
		status.Passed[reason] = admin.Passed{Flows: passed.Flows, Datagrams: passed.Datagrams}
	}
	for i, channel := range s.Channels {
		status.Channels[i] = channelOf(channel)
	}
	return status
}

// sortByBytes puts the busiest channel first. The requests of different fronts
// differ a thousandfold in size, so their counts cannot say which that is.
func sortByBytes(channels []admin.Channel) {
	slices.SortStableFunc(channels, func(a, b admin.Channel) int {
		return cmp.Compare(b.BytesServed+b.BytesFetched, a.BytesServed+a.BytesFetched)
	})
}

func channelOf(c redirect.ChannelStats) admin.Channel {
	return admin.Channel{
		ID:       c.Swarm,
		Protocol: admin.PPSPP,
		Live:     c.Live,
		Viewers:  c.Viewers,
		Flows:    c.Flows,
		Traffic:  trafficOf(c.Counts),
		Window:   windowOf(c.Window),
	}
}

func windowOf(w slw.Window) admin.Window {
	return admin.Window{
		Pieces:      w.Pieces,
		Bytes:       w.Used,
		ShareBytes:  w.Share,
		OmegaBytes:  w.Omega,
		HeadSeconds: w.Head.Seconds(),
		TailSeconds: w.Tail.Seconds(),
		Sliding:     w.Sliding,
		Lags:        lagsOf(w.Lags),
		RateBytes:   w.Rate,
		Audience:    w.Audience,
	}
}

func lagsOf(lags []slw.Lag) (bars []admin.Lag) {
	for _, l := range lags {
		bars = append(bars, admin.Lag{FromSeconds: l.From.Seconds(), ToSeconds: l.To.Seconds(), Fraction: l.Fraction})
	}
	return bars
}

func trafficOf(c redirect.Counts) admin.Traffic {
	return admin.Traffic{
		Hits: c.Hits, KernelHits: c.KernelHits, Coalesced: c.Coalesced, Misses: c.Misses,
		BytesServed: c.BytesServed, BytesFetched: c.BytesFetched,
		NeighbourHits: c.NeighbourHits, BytesFromNeighbours: c.BytesFromNeighbours, BytesToNeighbours: c.BytesToNeighbours,
	}.Totalled()
}

// Status is the gateway as it is now, or as Close left it.
func (g *Gateway) Status() admin.Status {
	status := StatusOf(admin.NoDatapath, g.cfg.Policy, redirect.Stats{})
	if g.lan != nil {
		status = StatusOf(g.lan.Datapath(), g.cfg.Policy, g.lan.Stats())
	}
	if last := g.lastHTTP.Load(); last != nil {
		g.addHTTP(&status, *last)
	} else if g.proxy != nil {
		g.addHTTP(&status, g.proxy.Stats())
	}
	if last := g.lastRTSP.Load(); last != nil {
		g.addRTSP(&status, *last)
	} else if g.rtsp != nil {
		g.addRTSP(&status, g.rtsp.Stats())
	}
	if last := g.lastCluster.Load(); last != nil {
		g.addCluster(&status, *last)
	} else if g.cluster != nil {
		g.addCluster(&status, g.cluster.Status())
	}
	g.addControl(&status)
	status.MemoryLimit = g.cfg.Memory
	status.UptimeSeconds = time.Since(g.started).Seconds()
	g.addVerdicts(&status)
	return status
}

// addControl adds what the operator has set, by hand or by a reload.
func (g *Gateway) addControl(status *admin.Status) {
	now := g.now.Load()
	status.LAN = strings.Join(now.cfg.LAN, ",")
	status.PassThrough = g.passing.Load()
	status.Reloads, status.ReloadError, status.RestartNeeded = now.reloads, now.refusal, slices.Clone(now.restartNeeded)
	nameChannels(status.Channels, now.cfg.ChannelNames)
}

package rtspfront

import (
	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/rtsp"
	"slwcache/internal/units"
	"slwcache/slw"
)

func (p *proxy) Report(status *admin.Status) {
	stats := p.last.Load()
	if stats == nil {
		stats = new(p.Stats())
	}
	report(status, p.env.Config, p.Addr().String(), *stats)
}

func report(status *admin.Status, cfg config.Config, address string, s rtsp.Stats) {
	status.RTSP = &admin.RTSP{
		Address: address, Score: cfg.Score(), Plays: admin.TrafficOf(s.Counts), MemoryUsed: s.MemoryUsed, MemoryLimit: cfg.Budget().RTSP(),
		Sessions: s.Sessions, Upstream: s.Upstream, Refused: s.Refused, Jumps: s.Jumps,
		OriginHealth: admin.OriginHealthOf(s.OriginFailures, s.LastOriginFailure), Access: admin.Access{Denied: s.Denied},
	}
	channels := make([]admin.Channel, len(s.Channels))
	for i, c := range s.Channels {
		channels[i] = channelOf(c)
	}
	f := Describe(status.RTSP)
	f.SharesMemory = cfg.RTSPMemory == 0
	status.Add(f, channels)
}

func channelOf(c rtsp.ChannelStats) admin.Channel {
	channel := admin.Channel{
		ID: c.Name, Protocol: admin.RTSPProtocol, Live: true, Viewers: c.Viewers, Traffic: admin.TrafficOf(c.Counts),
		Window: admin.WindowOf(slw.Window{Lags: c.Lags}), Windows: make([]admin.ShiftWindow, len(c.Windows)),
	}
	for i, w := range c.Windows {
		channel.Windows[i] = admin.ShiftWindow{From: w.From.UTC(), To: w.To.UTC(), State: w.State, Pieces: w.Pieces, Bytes: w.Bytes}
		channel.Window.Pieces += w.Pieces
		channel.Window.Bytes += w.Bytes
	}
	return channel
}

// Describe takes the front's own keys of a status.
func Describe(r *admin.RTSP) admin.Front {
	f := admin.Front{
		Name: cluster.FrontRTSP, Title: "RTSP", Address: "rtsp://" + r.Address, Protocols: map[string]string{admin.RTSPProtocol: "RTSP"},
		Traffic: r.Plays, MemoryUsed: r.MemoryUsed, MemoryLimit: r.MemoryLimit,
		BytesWithoutCache: r.Plays.BytesServed, // here that is all that viewers got, after a miss too
		Facts: []admin.Fact{
			{Label: "Sessions", Value: uint64(r.Sessions), Note: "of RTSP viewers, fed by " + units.Count(r.Upstream) + " with the origin"},
			{Label: "Refused", Value: r.Refused, Note: "positions that neither the cache nor the origin had"},
			{Label: "Jumps", Value: r.Jumps, Note: "viewers moved on because their position had gone"},
		},
		Metrics: func(s admin.Sink) { metrics(s, r) },
	}
	r.DescribeAccess(&f)
	r.Describe(&f, "The RTSP origin")
	return f
}

func metrics(s admin.Sink, r *admin.RTSP) {
	r.Metrics(s, cluster.FrontRTSP)
	r.AccessMetrics(s, cluster.FrontRTSP)
	s.Gauge("rtsp_sessions", "Sessions of viewers.", float64(r.Sessions))
	s.Gauge("rtsp_upstream_sessions", "Sessions with the origin.", float64(r.Upstream))
	s.Counter("rtsp_refused", "Positions that neither the cache nor the origin had.", r.Refused)
	s.Counter("rtsp_jumps", "Viewers moved on because their position had gone.", r.Jumps)
}

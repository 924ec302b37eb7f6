package gateway

import (
	"slwcache/internal/admin"
	"slwcache/internal/rtsp"
)

// addRTSP adds the RTSP front's counters to those of the others.
func (g *Gateway) addRTSP(status *admin.Status, s rtsp.Stats) {
	status.RTSP = &admin.RTSP{
		Address:     g.rtsp.Addr().String(),
		Score:       g.cfg.score(),
		Plays:       rtspTrafficOf(s.Counts),
		MemoryUsed:  s.MemoryUsed,
		MemoryLimit: g.cfg.rtspPart(),
		Sessions:    s.Sessions,
		Upstream:    s.Upstream,
		Refused:     s.Refused,
		Jumps:       s.Jumps,

		OriginHealth: admin.OriginHealthOf(s.OriginFailures, s.LastOriginFailure),
	}
	status.Traffic = status.Plus(status.RTSP.Plays)
	status.BytesWithoutCache += s.BytesServed // here that is all that viewers got, after a miss too
	status.MemoryUsed += s.MemoryUsed
	for _, channel := range s.Channels {
		status.Channels = append(status.Channels, rtspChannelOf(channel))
	}
	sortByBytes(status.Channels)
}

func rtspChannelOf(c rtsp.ChannelStats) admin.Channel {
	channel := admin.Channel{
		ID:       c.Name,
		Protocol: admin.RTSPProtocol,
		Live:     true,
		Viewers:  c.Viewers,
		Traffic:  rtspTrafficOf(c.Counts),
		Window:   admin.Window{Lags: lagsOf(c.Lags)},
		Windows:  make([]admin.ShiftWindow, len(c.Windows)),
	}
	for i, w := range c.Windows {
		channel.Windows[i] = admin.ShiftWindow{From: w.From.UTC(), To: w.To.UTC(), State: w.State, Pieces: w.Pieces, Bytes: w.Bytes}
		channel.Window.Pieces += w.Pieces
		channel.Window.Bytes += w.Bytes
	}
	return channel
}

func rtspTrafficOf(c rtsp.Counts) admin.Traffic {
	return admin.Traffic{
		Hits: c.Hits, Misses: c.Misses, BytesServed: c.BytesServed, BytesFetched: c.BytesFetched,
		NeighbourHits: c.NeighbourHits, BytesFromNeighbours: c.BytesFromNeighbours, BytesToNeighbours: c.BytesToNeighbours,
	}.Totalled()
}

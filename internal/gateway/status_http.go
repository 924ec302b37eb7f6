package gateway

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/web"
)

// addHTTP adds the HTTP front's counters to those of the LAN.
func (g *Gateway) addHTTP(status *admin.Status, s web.Stats) {
	front := &admin.HTTP{
		TLS:         g.cfg.TLSCert != "",
		Intercept:   g.cfg.InterceptHTTP,
		Segments:    httpTrafficOf(s.Counts),
		Manifests:   httpTrafficOf(s.Small),
		MemoryUsed:  s.MemoryUsed,
		MemoryLimit: g.cfg.httpPart(),
		Restarts:    s.Restarts,
		Passed:      map[string]uint64{},
		Tokens:      make([]admin.Token, len(s.Tokens)),

		OriginHealth: admin.OriginHealthOf(s.OriginFailures, s.LastOriginFailure),
	}
	if g.httpPort != nil {
		front.Address = g.httpPort.Addr().String()
	}
	maps.Copy(front.Passed, s.Passed)
	for i, token := range s.Tokens {
		front.Tokens[i] = g.now.Load().cfg.tokenOf(token)
	}
	status.HTTP = front
	status.Traffic = status.Plus(front.Segments)
	status.BytesWithoutCache += s.BytesServed + s.BytesFetched
	status.MemoryUsed += s.MemoryUsed
	for _, channel := range s.Channels {
		status.Channels = append(status.Channels, httpChannelOf(channel))
	}
	sortByBytes(status.Channels)
}

func (c Config) tokenOf(t web.Token) admin.Token {
	host := (&url.URL{Host: t.Host}).Hostname()
	isOrigin := slices.ContainsFunc(c.Origins, func(o Origin) bool {
		u, err := o.parseURL()
		return err == nil && strings.EqualFold(u.Hostname(), host)
	})
	return admin.Token{Host: host, Name: t.Name, Intercepted: c.InterceptHTTP && !isOrigin, Repeats: t.Repeats, Bytes: t.Bytes}
}

func httpChannelOf(c web.ChannelStats) admin.Channel {
	channel := admin.Channel{
		ID:       c.Name,
		Protocol: admin.HLS,
		Live:     c.Live,
		Viewers:  c.Viewers,
		Layer:    c.Layer,
		Class:    c.Class,
		Traffic:  httpTrafficOf(c.Counts),
		Window:   windowOf(c.Window),
	}
	if c.DASH {
		channel.Protocol = admin.DASH
	}
	return channel
}

func httpTrafficOf(c web.Counts) admin.Traffic {
	return admin.Traffic{
		Hits: c.Hits, Coalesced: c.Coalesced, Misses: c.Misses, BytesServed: c.BytesServed, BytesFetched: c.BytesFetched,
		NeighbourHits: c.NeighbourHits, BytesFromNeighbours: c.BytesFromNeighbours, BytesToNeighbours: c.BytesToNeighbours,
	}.Totalled()
}

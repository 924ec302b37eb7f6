package gateway

import "net/netip"

// steerer is a part that decides whether to touch traffic.
type steerer interface {
	LeaveAlone([]netip.Prefix)
	PassThrough(on bool)
}

// store is a front that holds pieces.
type store interface {
	steerer
	Purge(id string) (found bool)
}

// steer and keep are for Start, before anything else can reach the gateway.
func (g *Gateway) steer(s steerer) {
	s.LeaveAlone(g.cfg.LeaveAlone)
	s.PassThrough(g.cfg.PassThrough)
	g.steerers = append(g.steerers, s)
}

func (g *Gateway) keep(s store) {
	g.steer(s)
	g.stores = append(g.stores, s)
}

// PassThrough stops or resumes the caching on every front. It holds until it is
// called again, or a reload brings a change of Config.PassThrough.
func (g *Gateway) PassThrough(on bool) {
	g.switching.Lock()
	defer g.switching.Unlock()
	for _, s := range g.steerers {
		s.PassThrough(on)
	}
	if g.passing.Swap(on) != on {
		g.log.Warn().Bool("pass_through", on).Msg("pass-through is switched")
	}
}

// Purge drops from the cache the channel that has an id, or all that have a name. "" is all.
func (g *Gateway) Purge(channel string) (found bool) {
	ids := []string{channel}
	if channel != "" {
		ids = idsOf(g.Status().Channels, channel)
	}
	for _, id := range ids {
		for _, s := range g.stores {
			found = s.Purge(id) || found
		}
	}
	return found || channel == ""
}

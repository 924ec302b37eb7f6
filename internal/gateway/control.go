package gateway

// PassThrough stops or resumes the caching on every front. It holds until it is
// called again, or a reload brings a change of Config.PassThrough.
func (g *Gateway) PassThrough(on bool) {
	g.switching.Lock()
	defer g.switching.Unlock()
	for _, f := range g.fronts {
		f.PassThrough(on)
	}
	if g.passing.Swap(on) != on {
		g.env.Log.Warn().Bool("pass_through", on).Msg("pass-through is switched")
	}
}

// Purge drops from the cache the channel that has an id, or all that have a name. "" is all.
func (g *Gateway) Purge(channel string) (found bool) {
	ids := []string{channel}
	if channel != "" {
		status, known := g.status()
		ids = idsOf(status.Channels, channel)
		for i, id := range ids {
			ids[i] = known.own(id)
		}
	}
	for _, id := range ids {
		for _, f := range g.fronts {
			found = f.Purge(id) || found
		}
	}
	return found || channel == ""
}

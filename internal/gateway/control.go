package gateway

import (
	"maps"
	"net/netip"
	"slices"
	"strings"

	"slwcache/internal/admin"
)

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

// idsOf prefers an id to a name, and a name to the start of a swarm's id.
func idsOf(channels []admin.Channel, asked string) (ids []string) {
	for _, c := range channels {
		if c.ID == asked {
			return []string{asked}
		} else if c.Name == asked || string([]rune(c.ID)) == asked { // as JSON shows an id that is not UTF-8
			ids = append(ids, c.ID)
		}
	}
	if len(ids) > 0 {
		return ids
	}
	if i := onlySwarm(channels, strings.ToLower(asked)); i >= 0 {
		return []string{channels[i].ID}
	}
	return []string{asked} // a front may hold a channel that it does not list
}

// addControl adds what the operator has set, by hand or by a reload.
func (g *Gateway) addControl(status *admin.Status) {
	now := g.now.Load()
	status.LAN = strings.Join(now.cfg.LAN, ",")
	status.PassThrough = g.passing.Load()
	status.Reloads, status.ReloadError, status.RestartNeeded = now.reloads, now.refusal, slices.Clone(now.restartNeeded)
	nameChannels(status.Channels, now.cfg.ChannelNames)
}

func nameChannels(channels []admin.Channel, names map[string]string) {
	// In order, the longer of two starts comes later, and wins.
	for _, id := range slices.Sorted(maps.Keys(names)) {
		if i := onlySwarm(channels, id); i >= 0 {
			channels[i].Name = names[id]
		}
	}
	for i, c := range channels {
		if name, ok := names[c.ID]; ok {
			channels[i].Name = name
		}
	}
}

package demo

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/version"
)

// AdminAuto is the value of Config.Admin for the usual address, or a free port if that is taken.
const AdminAuto = "auto"

func (c Config) checkAdmin() error {
	if c.Admin == "" || c.Admin == AdminAuto {
		return nil
	}
	addr, err := admin.ParseAddress(c.Admin)
	if err != nil {
		return fmt.Errorf("--admin: %w", err)
	}
	if !addr.Addr().IsLoopback() {
		return fmt.Errorf("--admin: %q is not on loopback, and the demo has no token: use an address such as %s", c.Admin, admin.DefaultAddress)
	}
	return nil
}

// openAdmin returns nil if no port is wanted.
func openAdmin(address, usual string) (net.Listener, error) {
	if address == "" {
		return nil, nil
	}
	if address != AdminAuto {
		return admin.Listen(address, false)
	}
	if listener, err := admin.Listen(usual, false); err == nil {
		return listener, nil
	}
	return admin.Listen(loopback+":0", false)
}

// serveDashboard shows g until stop returns.
func (c Config) serveDashboard(g admin.Gateway, channels []lab.Channel) (stop func()) {
	if c.adminPort == nil {
		return func() {}
	}
	server := admin.Serve(c.adminPort, presented{g, time.Now(), channels}, admin.Options{Version: version.String(), Log: c.Log})
	c.Log.Info().Msgf("watch it on the dashboard: http://%s/", c.adminPort.Addr())
	return func() {
		if err := server.Close(); err != nil {
			c.Log.Debug().Err(err).Msg("the dashboard did not close cleanly")
		}
	}
}

// presented adds what a configured gateway would have: an uptime, and names for its channels.
type presented struct {
	admin.Gateway
	started  time.Time
	channels []lab.Channel
}

func (p presented) Status() admin.Status {
	status := p.Gateway.Status()
	status.UptimeSeconds = time.Since(p.started).Seconds()
	for i, c := range status.Channels {
		// A proxy's id begins with the origin's address.
		if n := slices.IndexFunc(p.channels, func(shown lab.Channel) bool { return strings.HasSuffix(c.ID, shown.Swarm) }); n >= 0 {
			status.Channels[i].Name = fmt.Sprintf("Channel %d", n+1)
			if c.Protocol == admin.HLS { // the proxy counts addresses, and the demo's players share one
				status.Channels[i].Viewers = p.channels[n].Viewers
			}
		}
	}
	return status
}

func (p presented) Purge(channel string) (found bool) {
	for _, c := range p.Status().Channels {
		if channel != "" && c.Name == channel {
			return p.Gateway.Purge(c.ID)
		}
	}
	return p.Gateway.Purge(channel)
}

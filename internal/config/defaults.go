package config

import (
	"cmp"
	"net"
	"net/netip"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/guide"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/units"
)

// What a gateway uses unless told otherwise.
const (
	DefaultDatapath = "auto"
	DefaultPolicy   = "slw"
	DefaultLogLevel = "info"
	DefaultMemory   = 256 * units.MiB

	defaultScore       = "requests"
	defaultClusterMode = "hybrid"
	defaultZone        = "UTC"
)

// WithDefaults fills in what every gateway has. A front's own settings stay
// unset, for Validate refuses them without that front.
func (c Config) WithDefaults() Config {
	c.Datapath = cmp.Or(c.Datapath, DefaultDatapath)
	c.Policy = cmp.Or(c.Policy, DefaultPolicy)
	c.Memory = cmp.Or(c.Memory, DefaultMemory)
	return c
}

// effective writes out what each unset setting stands for. It is for comparing, and may not be valid.
func (c Config) effective() Config {
	c = c.WithDefaults()
	c.LANMemory = c.Budget().LAN
	c.ShiftInterval, c.ShiftScore = cmp.Or(c.ShiftInterval, timeshift.DefaultInterval), c.Score()
	c.PlayseekZone, c.GuideZone = cmp.Or(c.PlayseekZone, defaultZone), cmp.Or(c.GuideZone, defaultZone)
	c.GuideSlot = cmp.Or(c.GuideSlot, guide.DefaultSlot)
	c.MulticastLimit = c.MostGroups()

	if mode, err := c.Mode(); err == nil {
		c.ClusterMode = ModeName(mode)
	}
	c.ClusterLabels = cmp.Or(c.ClusterLabels, cluster.DefaultLabels)
	if _, port, err := net.SplitHostPort(c.Cluster); err == nil {
		c.ClusterAdvertise = cluster.WithPort(cmp.Or(c.ClusterAdvertise, c.Cluster), port)
	}
	// A member is named after its IP address, so a host's name is no default.
	if addr, err := netip.ParseAddrPort(c.ClusterAdvertise); err == nil && isReachable(c.ClusterAdvertise) {
		c.ClusterName = cmp.Or(c.ClusterName, addr.String())
	}
	return c
}

// changes reports whether next gives a setting another meaning. Writing out a
// default is no change, and nor is a default that follows another setting.
func (c Config) changes(key string, next Config) bool {
	return c.text(key) != next.text(key) && c.effective().text(key) != next.effective().text(key)
}

func defaultConfig() Config {
	return Config{Admin: admin.DefaultAddress}.WithDefaults()
}

// Updated returns c with what a reload can take from next, and the keys of the changes that it cannot.
func (c Config) Updated(next Config) (_ Config, restartNeeded []string) {
	// A reload changes a front's settings, but neither opens nor closes one.
	lan, reverse := c.HasLAN() == next.HasLAN(), c.HasReverseProxy() == next.HasReverseProxy()
	secure := c.hasTLS() == next.hasTLS()
	schedule := c.HasProxy() && next.HasProxy()
	list := (c.M3U == "") == (next.M3U == "")
	frozen := map[string]bool{
		"lan": !lan, "tls_cert": !secure, "tls_key": !secure,
		"m3u": !list, "multicast_groups": (c.Multicast == "") != (next.Multicast == ""),
		"guide": !schedule, "guide_zone": !schedule, "guide_slot": !schedule, "guide_names": !schedule,
	}
	if reverse {
		c.Origins = next.Origins
	}
	if secure {
		c.Certificates = next.Certificates
	} else if len(c.Certificates)+len(next.Certificates) > 0 {
		restartNeeded = append(restartNeeded, "certificate")
	}
	c.Intercepted, c.places = next.Intercepted, next.places
	old, wanted := c, next.settings()
	for i, s := range c.settings() {
		if s.reloads && !frozen[s.key] {
			s.take(wanted[i].value)
		} else if old.changes(s.key, next) {
			restartNeeded = append(restartNeeded, s.key)
		}
	}
	return c, restartNeeded
}

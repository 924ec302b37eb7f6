package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/rs/zerolog"

	"slwcache/internal/redact"
	"slwcache/internal/tv/m3u"
)

const (
	// DefaultMulticastLimit is how many groups may be joined at once, unless told otherwise.
	DefaultMulticastLimit = 256
	maxCount              = 10000 // of groups, and of connections to a provider
)

// HasTV reports whether there are channels: from a list, or from multicast.
func (c Config) HasTV() bool { return c.M3U != "" || c.Multicast != "" }

// MostGroups is MulticastLimit, or its default.
func (c Config) MostGroups() int { return cmp.Or(c.MulticastLimit, DefaultMulticastLimit) }

// MayJoin reports whether a viewer may name a group in /udp/ or /rtp/.
func (c Config) MayJoin(group netip.Addr) bool {
	return len(c.MulticastGroups) == 0 || slices.ContainsFunc(c.MulticastGroups, func(p netip.Prefix) bool { return p.Contains(group) })
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > maxCount {
		return 0, fmt.Errorf("give a whole number from 1 to %d", maxCount)
	}
	return n, nil
}

// ProviderLimits is the most connections to each host. That of "" is for any other.
type ProviderLimits map[string]int

// For returns the provider of a channel's URL and its limit, or 0 for none.
func (l ProviderLimits) For(u *url.URL) (provider string, most int) {
	host := strings.ToLower(u.Hostname())
	for domain := host; domain != ""; _, domain, _ = strings.Cut(domain, ".") {
		if most := l[domain]; most > 0 {
			return domain, most
		}
	}
	return host, l[""]
}

// Providers reads ProviderLimit.
func (c Config) Providers() (ProviderLimits, error) {
	limits := ProviderLimits{}
	for _, item := range c.ProviderLimit {
		host, count, named := strings.Cut(item, "=")
		if !named {
			host, count = "", item
		}
		host = strings.ToLower(strings.Trim(host, " []"))
		_, notAddress := netip.ParseAddr(host)
		most, err := parseCount(strings.TrimSpace(count))
		switch {
		case named && (host == "" || notAddress != nil && strings.ContainsAny(host, ":/@*? ")):
			err = errors.New("name a host or a domain, with no scheme or port, as in tv.example.com=2")
		case err == nil && limits[host] != 0:
			err = errors.New("an earlier limit is for the same hosts")
		}
		if err != nil {
			return nil, c.places.blamef("provider_limit", "%q: %w", redact.Text(item), err)
		}
		limits[host] = most
	}
	return limits, nil
}

// OpenList reads the channel list, and calls read, unless nil, at each reading. Without a list it returns nil, which has no channels.
func (c Config) OpenList(ctx context.Context, log zerolog.Logger, read func()) (*m3u.List, error) {
	if c.M3U == "" {
		return nil, nil
	}
	list, err := m3u.Open(ctx, m3u.Config{Location: c.M3U, Log: log, Read: read})
	if err != nil {
		return nil, c.places.blame("m3u", err)
	}
	return list, nil
}

// checkList fetches nothing: with its context ended, a URL is only parsed.
func checkList(c Config) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	if isURL(c.M3U) {
		cancel()
	}
	list, err := c.OpenList(ctx, zerolog.Nop(), nil)
	list.Close()
	return err
}

func validateTV(c Config) error {
	if err := c.refuseAny("needs --multicast (or multicast in the config), the interface on which groups arrive", "multicast_groups", "multicast_limit"); err != nil && c.Multicast == "" {
		return err
	}
	switch {
	case c.M3U == "" && len(c.ProviderLimit) > 0:
		return c.places.blamef("provider_limit", "needs --m3u (or m3u in the config), the list of channels")
	case c.M3U != "" && !c.HasReverseProxy() && c.RTSP == "":
		return c.places.blamef("m3u", "needs --http, --https or --rtsp, the address at which viewers watch")
	case c.Multicast != "" && c.M3U == "" && !c.HasReverseProxy():
		return c.places.blamef("multicast", needsHTTP)
	case c.HasTV() && c.RTSPMemory != 0 && !c.ServesHTTP():
		return c.places.blamef("rtsp_memory", "has no meaning with --m3u and no HTTP front: the channels are RTSP's too")
	case strings.ContainsAny(c.Multicast, ",/") || strings.ContainsFunc(c.Multicast, unicode.IsSpace):
		return c.places.blamef("multicast", "%q is not the name of one interface, such as \"eth0\"", c.Multicast)
	}
	for _, groups := range c.MulticastGroups {
		if !groups.Addr().IsMulticast() {
			return c.places.blamef("multicast_groups", "%s holds no multicast group; give one such as 239.1.0.0/16 or ff3e::/16", groups)
		}
	}
	_, err := c.Providers()
	return err
}

package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

const needsHTTP = "needs --http (or http in the config), the address to listen on"

// Listener is one port of the reverse proxy.
type Listener struct {
	Key, Address string // of its setting
	TLS          bool
}

// HasReverseProxy reports whether there is one, for HTTP or HTTPS.
func (c Config) HasReverseProxy() bool { return c.HTTP != "" || c.HTTPS != "" }

// Listeners returns the reverse proxy's ports. Certificates are for HTTPS if that is given, and else for HTTP.
func (c Config) Listeners() (all []Listener) {
	if c.HTTP != "" {
		all = append(all, Listener{"http", c.HTTP, c.HTTPS == "" && c.hasTLS()})
	}
	if c.HTTPS != "" {
		all = append(all, Listener{"https", c.HTTPS, true})
	}
	return all
}

func validateReverseProxy(c Config) error {
	switch {
	case len(c.Allow) > 0 && !c.HasReverseProxy() && c.RTSP == "":
		return c.places.blamef("allow", "needs --http, --https or --rtsp: it does not hold for the LAN's own traffic")
	case c.AccessLog != "" && !c.ServesHTTP():
		return c.places.blamef("access_log", "needs --http, --https or --intercept-http: it lists HTTP requests")
	}
	for _, l := range c.Listeners() {
		if len(c.Origins) == 0 && !c.HasTV() {
			return c.places.blamef(l.Key, "needs --origin URL (or an [[origin]] in the config), --m3u or --multicast")
		}
		if err := c.validateAddress(l.Key, l.Address, map[string]string{"http": ":8080", "https": ":8443"}[l.Key]); err != nil {
			return err
		}
	}
	return validateConnectTo(c)
}

func validateConnectTo(c Config) error {
	servers := map[[2]string]string{} // by what makes an origin's keys
	for _, o := range c.Origins {
		base, err := o.parseURL()
		if err != nil {
			return err
		}
		address, err := o.dialAddress(base)
		if err != nil {
			return err
		}
		same := [2]string{strings.TrimRight(o.URL, "/"), strings.TrimRight(o.Prefix, "/")}
		if earlier, ok := servers[same]; ok && earlier != address {
			return o.places.blamef("url", "an earlier origin has this url and prefix but another connect_to, and the two would share their video; give each its own prefix")
		}
		servers[same] = address
	}
	return nil
}

// dialAddress returns ConnectTo with a port, or "" if there is none.
func (o Origin) dialAddress(base *url.URL) (string, error) {
	if o.ConnectTo == "" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(o.ConnectTo)
	if err != nil {
		host, port = strings.TrimSuffix(strings.TrimPrefix(o.ConnectTo, "["), "]"), portOf(base)
	}
	if !isReachable(net.JoinHostPort(host, port)) {
		return "", o.places.blamef("connect_to", "not an address or a host's name, with or without a port, such as 203.0.113.7 or [2001:db8::7]:8443")
	}
	return net.JoinHostPort(host, port), nil
}

// checkLoop refuses an origin for which the proxy would connect to itself.
func (o Origin) checkLoop(own Ports, base *url.URL) error {
	switch {
	case !own.isOrigin(&url.URL{Scheme: base.Scheme, Host: cmp.Or(o.ConnectTo, base.Host)}):
		return nil
	case o.ConnectTo != "":
		return o.places.blame("connect_to", ErrLoop)
	}
	return o.places.blamef("url", "%w, or give its address in connect_to", ErrLoop)
}

const nameViewers = `name a network, such as ["10.0.0.0/8"]; to allow everyone, take the line out`

// asAllowed refuses an empty list in the file, which reads as nobody and would mean everyone.
func asAllowed(to *[]netip.Prefix, ifEmpty string) value {
	v := asNetworks(to)
	decode := v.decode
	v.decode = func(node *unstable.Node, folder string) error {
		err := decode(node, folder)
		if err == nil && len(*to) == 0 {
			return errors.New(ifEmpty)
		}
		return err
	}
	return v
}

// checkAccessLog creates nothing: a file made by root's --check would be closed to the service.
func checkAccessLog(c Config) error {
	if c.AccessLog == "" {
		return nil
	}
	folder, err := os.Stat(filepath.Dir(c.AccessLog))
	if err == nil && !folder.IsDir() {
		err = fmt.Errorf("%s is not a folder", filepath.Dir(c.AccessLog))
	}
	if file, missing := os.Stat(c.AccessLog); missing == nil && file.IsDir() {
		err = fmt.Errorf("%s is a folder; name a file in it", c.AccessLog)
	}
	if err != nil {
		return c.places.blame("access_log", err)
	}
	return nil
}

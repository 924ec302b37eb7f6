package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

// Origin is a server behind the reverse proxy.
type Origin struct {
	Host, Prefix  string   // which requests are its; "": all
	URL           string   // http or https
	CA            string   // a PEM file to trust in place of the system's roots
	Edges         []string // further hosts of the same files, as patterns
	IgnoreQuery   []string // parameters that do not change the content
	IgnorePath    []string // likewise folders, as patterns
	IgnoreCookies []string
	OfferHeld     bool // on demand, manifests offer only the renditions held

	ConnectTo    string         // the address or host, perhaps with a port, to dial for URL's; "": its own
	ForwardedFor bool           // the origin is told the viewer's address
	Allow        []netip.Prefix // who of Config.Allow may watch; none: all

	places places
}

// Intercepted is what the operator knows about a host that viewers reach
// through the LAN's port 80.
type Intercepted struct {
	Host                                   string
	IgnoreQuery, IgnorePath, IgnoreCookies []string

	places places
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)

func validateOrigins(c Config) error {
	taken := map[[2]string]bool{}
	for _, o := range c.Origins {
		base, err := o.parseURL()
		if err != nil {
			return err
		}
		if err := checkHost(o.Host); err != nil && o.Host != "" {
			return o.places.blame("host", err)
		}
		if o.Prefix != "" && (o.Prefix[0] != '/' || strings.ContainsAny(o.Prefix, "?#* ")) {
			return o.places.blamef("prefix", "%q is not the start of a path, such as \"/news/\"", o.Prefix)
		}
		if err := checkIgnored(o.places, o.IgnoreQuery, o.IgnorePath, o.IgnoreCookies, base.EscapedPath(), o.Prefix); err != nil {
			return err
		}
		if _, err := o.parseEdges(); err != nil {
			return err
		}
		requests := [2]string{strings.ToLower(o.Host), strings.TrimRight(o.Prefix, "/")}
		if taken[requests] {
			return o.places.blamef("url", "an earlier origin takes the same requests; give each its own host or prefix")
		}
		taken[requests] = true
	}
	return nil
}

func validateIntercepted(c Config) error {
	for _, site := range c.Intercepted {
		if err := checkHost(site.Host); err != nil {
			return site.places.blame("host", err)
		}
		if err := checkIgnored(site.places, site.IgnoreQuery, site.IgnorePath, site.IgnoreCookies, "", ""); err != nil {
			return err
		}
	}
	return nil
}

func (o Origin) parseURL() (*url.URL, error) {
	u, err := parseOrigin(o.URL, "http", "https://video.example.edu/live")
	if err == nil && (strings.HasSuffix(u.Path, ".m3u8") || strings.HasSuffix(u.Path, ".mpd")) {
		err = errors.New("name the folder that holds the manifest: requests are added to the end of its path")
	}
	if err != nil {
		return nil, o.places.blame("url", err)
	}
	return u, nil
}

// parseOrigin takes a URL of the scheme, with or without TLS. It never repeats
// the URL in its errors: it may hold a secret.
func parseOrigin(text, scheme, example string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || (u.Scheme != scheme && u.Scheme != scheme+"s") || u.Hostname() == "":
		return nil, fmt.Errorf("not an %s or %[1]ss URL, such as %s", scheme, example)
	case !isPort(portOf(u)) || portOf(u) == "0":
		return nil, errors.New("its port is not a number from 1 to 65535")
	case u.User != nil:
		return nil, errors.New("leave out the user and password: every viewer would share them")
	case u.RawQuery != "" || u.Fragment != "":
		return nil, errors.New("leave out what follows ? or #: requests are added to the end of its path")
	}
	return u, nil
}

func portOf(u *url.URL) string {
	return cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443", "rtsp": "554", "rtsps": "322"}[u.Scheme])
}

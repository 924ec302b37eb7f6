package multicast

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"slwcache/internal/tv"
)

const maxSpelling = 512

// Group is what one socket joins.
type Group struct {
	netip.AddrPort
	Source netip.Addr // the zero value is any
}

var (
	// [[SOURCE]@]GROUP[SEPARATOR PORT][.EXTENSION or $LABEL], with udpxy's separators.
	spelling = regexp.MustCompile(`^(?:([^@]*)@)?(\[[^\]]*\]|[0-9a-fA-FxX.]+)(?:[:%~+^-]([0-9]+))?(?:\.[a-zA-Z][a-zA-Z0-9]*|\$.*)?$`)
	// VLC's, for a URL that names none.
	defaultPorts = map[string]string{"udp": "1234", "rtp": "5004"}

	errSpelling = errors.New("want a multicast group as GROUP:PORT or SOURCE@GROUP:PORT, such as 239.1.1.1:1234")
)

// Parse is ParseGroup, and gives all spellings of a group the same address.
func Parse(text string) (tv.Address, error) {
	g, err := ParseGroup(text)
	if err != nil {
		return tv.Address{}, err
	}
	u := &url.URL{Scheme: "udp", Host: g.AddrPort.String()}
	if g.Source.IsValid() {
		u.RawQuery = "sources=" + g.Source.String()
	}
	return tv.Address{URL: u}, nil
}

// ParseGroup reads a udp:// or rtp:// URL, or a path of udpxy's. Give it the path as
// it was sent: % may stand before the port.
func ParseGroup(text string) (Group, error) {
	if len(text) > maxSpelling {
		return Group{}, errSpelling
	}
	text, _, _ = strings.Cut(text, "#")
	text, query, _ := strings.Cut(text, "?")
	kind, rest, _ := strings.Cut(strings.TrimLeft(text, "/"), "/")
	kind, isURL := strings.CutSuffix(strings.ToLower(kind), ":")
	port, known := defaultPorts[kind]
	if !known {
		return Group{}, errSpelling
	}
	if !isURL {
		port = ""
	}
	rest, _, _ = strings.Cut(strings.TrimLeft(rest, "/"), "/")
	g, err := parseSpelling(rest, port)
	if plain, bad := url.PathUnescape(rest); err != nil && bad == nil {
		if unescaped, bad := parseSpelling(plain, port); bad == nil {
			g, err = unescaped, nil
		}
	}
	if err != nil {
		return Group{}, err
	}
	options, _ := url.ParseQuery(query) // the others are for players
	if sources := options.Get("sources"); sources != "" && !g.Source.IsValid() {
		if g.Source, err = parseAddr(sources); err != nil {
			return Group{}, fmt.Errorf("sources: want one address, not %q", sources)
		}
	}
	if g.Source.IsUnspecified() {
		g.Source = netip.Addr{}
	}
	return g, g.check()
}

func parseSpelling(text, port string) (g Group, err error) {
	m := spelling.FindStringSubmatch(text)
	if m == nil {
		return Group{}, errSpelling
	}
	if m[1] != "" {
		if g.Source, err = parseAddr(m[1]); err != nil {
			return Group{}, err
		}
	}
	addr, err := parseAddr(m[2])
	if err != nil {
		return Group{}, err
	}
	if m[3] != "" {
		port = m[3]
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return Group{}, fmt.Errorf("the group %s needs a port from 1 to 65535", addr)
	}
	g.AddrPort = netip.AddrPortFrom(addr, uint16(number))
	return g, nil
}

func parseAddr(text string) (netip.Addr, error) {
	if parts := strings.Split(text, "."); len(parts) == 4 {
		for i, part := range parts { // a leading zero means octal, to udpxy and to players
			if n, err := strconv.ParseUint(part, 0, 8); err == nil {
				parts[i] = strconv.FormatUint(n, 10)
			}
		}
		text = strings.Join(parts, ".")
	}
	addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	if err != nil {
		return netip.Addr{}, fmt.Errorf("%q is not an IP address", text)
	}
	return addr.WithZone("").Unmap(), nil // the interface is the admin's to name
}

func (g Group) check() error {
	switch addr := g.Addr(); {
	case !addr.IsMulticast():
		return fmt.Errorf("%s is not a multicast group", addr)
	case addr.IsLinkLocalMulticast(), addr.Is6() && addr.As16()[1]&0xf < 2:
		return fmt.Errorf("%s is a group for the link's own control traffic", addr)
	case g.Source.IsValid() && (g.Source.IsMulticast() || g.Source.Is4() != addr.Is4()):
		return fmt.Errorf("%s cannot be a source of %s", g.Source, addr)
	}
	return nil
}

// String is the group as a path of udpxy's has it.
func (g Group) String() string {
	switch {
	case g.Source.Is4():
		return fmt.Sprintf("%s@%s", g.Source, g.AddrPort)
	case g.Source.Is6():
		return fmt.Sprintf("[%s]@%s", g.Source, g.AddrPort)
	}
	return g.AddrPort.String()
}

package cluster

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

// Limits on what can be configured.
const (
	DefaultLabels = 6
	MaxLabels     = 64
	MaxMembers    = 1024
	MaxAnnounce   = 16 << 10
	MaxName       = 128
	MaxSeeds      = 64
)

// ErrName says what ValidName allows.
var ErrName = fmt.Errorf("give up to %d printable ASCII characters, with no space, comma, / or =", MaxName)

// frontNames gives each front its number on the wire.
var frontNames = [...]string{"http", "ppspp", "rtsp"}

const frontCount = len(frontNames)

// frontSet has a bit for each front.
type frontSet uint8

func (s frontSet) has(front int) bool { return s>>front&1 != 0 }

func (s frontSet) names() (names []string) {
	for front, name := range frontNames {
		if s.has(front) {
			names = append(names, name)
		}
	}
	return names
}

// Config describes one node.
type Config struct {
	Address   string                   // host:port for gossip and transfers; port 0 picks one
	Advertise string                   // host or host:port at which the others reach this node
	Join      []string                 // tried for ever, so the order of starting does not matter
	Key       []byte                   // 32 bytes
	Name      string                   // the advertised address if empty
	Labels    int                      // k, or 0 for DefaultLabels; never more than there are members
	Distances map[string]time.Duration // by member name or address; others are measured
	Fronts    []string                 // of "http", "ppspp" and "rtsp"
	Log       zerolog.Logger
}

func (c Config) check() error {
	switch {
	case len(c.Key) != keySize:
		return fmt.Errorf("the key has %d bytes, and must have %d", len(c.Key), keySize)
	case c.Labels < 0 || c.Labels > MaxLabels:
		return fmt.Errorf("%d labels: want 1 to %d", c.Labels, MaxLabels)
	case c.Name != "" && !ValidName(c.Name):
		return fmt.Errorf("name %q: %w", c.Name, ErrName)
	case len(c.Join) > MaxSeeds:
		return fmt.Errorf("%d addresses to join: the most is %d", len(c.Join), MaxSeeds)
	}
	for _, seed := range c.Join {
		if _, port, err := splitAddress(seed); err != nil || port == 0 {
			return fmt.Errorf("address to join %q: want host:port", seed)
		}
	}
	for name, d := range c.Distances {
		if d < 0 {
			return fmt.Errorf("the distance to %q is negative", name)
		}
	}
	for _, front := range c.Fronts {
		if !slices.Contains(frontNames[:], front) {
			return fmt.Errorf("unknown front %q", front)
		}
	}
	return nil
}

func (c Config) fronts() (s frontSet) {
	for _, name := range c.Fronts {
		s |= 1 << slices.Index(frontNames[:], name)
	}
	return s
}

// ValidName allows what memberlist, and a list of name=distance pairs, can name.
func ValidName(name string) bool {
	return name != "" && len(name) <= MaxName &&
		!strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/,=", r) })
}

func splitAddress(address string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(n), err
}

// WithPort adds a port to an address that is a host alone.
func WithPort(address, port string) string {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return net.JoinHostPort(strings.Trim(address, "[]"), port)
	}
	return address
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// advertised is where the others reach a node that listens at bound.
func (c Config) advertised(bound netip.AddrPort) (netip.AddrPort, error) {
	if c.Advertise == "" {
		if bound.Addr().IsUnspecified() {
			ip, err := onlyAddress()
			return netip.AddrPortFrom(ip, bound.Port()), err
		}
		return unmapped(bound), nil
	}
	a, err := net.ResolveTCPAddr("tcp", WithPort(c.Advertise, "0"))
	if err != nil {
		return bound, fmt.Errorf("address to advertise: %w", err)
	}
	if a.IP == nil || a.IP.IsUnspecified() {
		return bound, fmt.Errorf("address to advertise %q names no host", c.Advertise)
	}
	if a.Port == 0 {
		a.Port = int(bound.Port())
	}
	return unmapped(a.AddrPort()), nil
}

// onlyAddress does not guess between several: a gateway has two sides.
func onlyAddress() (netip.Addr, error) {
	addresses, err := net.InterfaceAddrs()
	if err != nil {
		return netip.Addr{}, err
	}
	var found []netip.Addr
	for _, a := range addresses {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is4() && p.Addr().IsGlobalUnicast() {
			found = append(found, p.Addr())
		}
	}
	if len(found) != 1 {
		return netip.Addr{}, errors.New("cannot tell at which address the others reach this node: listen on one address, or give one to advertise")
	}
	return found[0], nil
}

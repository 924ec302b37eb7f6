package cluster

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

// Limits on what can be configured.
const (
	DefaultLabels = 6
	MaxLabels     = 64
	MaxMembers    = 1024
	maxAnnounce   = 16 << 10
	MaxName       = 128
	MaxSeeds      = 64
)

// ErrName says what ValidName allows.
var ErrName = fmt.Errorf("give up to %d printable ASCII characters, with no space, comma, / or =", MaxName)

// The names by which members tell each other what they serve.
const (
	FrontHTTP  = "http"
	FrontPPSPP = "ppspp"
	FrontRTSP  = "rtsp"
	FrontTV    = "tv"
)

// frontNames gives each front its number on the wire.
var frontNames = [...]string{FrontHTTP, FrontPPSPP, FrontRTSP}

const frontCount = len(frontNames)

// forTV is a front's number in a hello alone. Older releases would refuse a member that told of
// a further front, but merely decline its connections. So it has no bit and no windows.
const forTV = frontCount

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
	Fronts    []string                 // of FrontHTTP, FrontPPSPP, FrontRTSP and FrontTV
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
		if front != FrontTV && !slices.Contains(frontNames[:], front) {
			return fmt.Errorf("unknown front %q", front)
		}
	}
	return nil
}

func (c Config) fronts() (s frontSet) {
	for front, name := range frontNames {
		if slices.Contains(c.Fronts, name) {
			s |= 1 << front
		}
	}
	return s
}

// ValidName allows what memberlist, and a list of name=distance pairs, can name.
func ValidName(name string) bool {
	return name != "" && len(name) <= MaxName &&
		!strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/,=", r) })
}

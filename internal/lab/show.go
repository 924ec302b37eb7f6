package lab

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"
)

// Limits of a show's length. Sources keep every hash until the end.
const (
	MinDuration = time.Second
	MaxDuration = 10 * time.Minute
)

// Show describes what is watched, and by whom.
type Show struct {
	// Viewers is the total; the first channel is the most popular.
	Viewers, Channels int
	// Duration runs from the start to the last viewer's last request.
	Duration time.Duration
	// LagLength is the most that a viewer may lag. Zero means a quarter of
	// Duration, up to the 15 s that Xu et al. measured.
	LagLength time.Duration
	// Seed decides the lags, the rates and the content.
	Seed   uint64
	IPv6   bool
	Stream Stream
	// Second moves the peers to other ports, so that two shows can play at once.
	Second bool
	// FirstViewer and FirstSource are the first ViewerAddr and SourceAddr that an Audience uses.
	FirstViewer, FirstSource int
	// Patience is how long an HLS player tries for one segment. Zero means 7 s.
	Patience time.Duration
	// Witness, if set, is told of the pieces of an Audience or HLSAudience.
	Witness Witness
}

// Check reports the first limit that a show breaks.
func (s Show) Check() error {
	switch {
	case s.Channels < 1 || s.Channels > MaxChannels:
		return fmt.Errorf("channels must be from 1 to %d, not %d", MaxChannels, s.Channels)
	case s.Viewers < 1 || s.Viewers > MaxViewers:
		return fmt.Errorf("viewers must be from 1 to %d, not %d", MaxViewers, s.Viewers)
	case s.Viewers < s.Channels:
		return fmt.Errorf("viewers must be at least %d, one for each channel, not %d", s.Channels, s.Viewers)
	case s.Duration < MinDuration || s.Duration > MaxDuration:
		return fmt.Errorf("duration must be from %v to %v, not %v", MinDuration, MaxDuration, s.Duration)
	case s.LagLength < 0 || s.LagLength > s.Duration/2:
		return fmt.Errorf("lag length must be from 0 to half the duration, not %v", s.LagLength)
	}
	return nil
}

func (s Show) place(addr netip.AddrPort) netip.AddrPort {
	if s.Second {
		return netip.AddrPortFrom(addr.Addr(), secondPort)
	}
	return addr
}

func (s Show) drawLags(rng *rand.Rand) []time.Duration {
	lags := make([]time.Duration, s.Viewers)
	for i := range lags {
		lags[i] = drawLag(rng, cmp.Or(s.LagLength, min(s.Duration/4, paperLagLength)))
	}
	return lags
}

package lab

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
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
	// ExtraLag is added to every viewer's lag.
	ExtraLag time.Duration
	// Seed decides the lags, the rates and the content.
	Seed   uint64
	IPv6   bool
	Stream Stream
	// Second moves the peers to other ports, so that two shows can play at once.
	Second bool
	// FirstViewer and FirstSource are the first ViewerAddr and SourceAddr that PPSPP uses.
	FirstViewer, FirstSource int
	// Patience is how long an HLS player tries for one segment. Zero means 7 s.
	Patience time.Duration
	// Witness, if set, is told of each piece.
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

// DrawLags draws a lag for each viewer.
func (s Show) DrawLags(rng *rand.Rand) []time.Duration {
	lags := make([]time.Duration, s.Viewers)
	for i := range lags {
		lags[i] = s.ExtraLag + drawLag(rng, cmp.Or(s.LagLength, min(s.Duration/4, MaxLag)))
	}
	return lags
}

// The audience follows section 4.4 of Xu et al., "Proxy caching for
// peer-to-peer live streaming".
const (
	// MaxLag is the lag length that they measured.
	MaxLag = 15 * time.Second
	// Lags follow a generalised extreme value distribution, in seconds.
	lagShape, lagLocation, lagScale = 0.214242, 2.46523, 1.99242
	// Each channel has 10^-popularityDecay of the viewers of the one before.
	popularityDecay = 0.159
)

// Spread shares the viewers among channels by popularity, at least one for each.
func (s Show) Spread() []int {
	shares := make([]int, s.Channels)
	for c := range shares {
		shares[c] = 1
	}
	// Sainte-Laguë: each further viewer goes to the channel furthest below its due.
	claim := func(c int) float64 { return math.Pow(10, -popularityDecay*float64(c)) / float64(2*shares[c]+1) }
	for range s.Viewers - s.Channels {
		best := 0
		for c := range shares {
			if claim(c) > claim(best) {
				best = c
			}
		}
		shares[best]++
	}
	return shares
}

// drawLag draws from the paper's distribution, cut off at its lag length and
// scaled to the given one.
func drawLag(rng *rand.Rand, length time.Duration) time.Duration {
	for {
		seconds := lagLocation + lagScale/lagShape*(math.Pow(-math.Log(rng.Float64()), -lagShape)-1)
		if part := seconds / MaxLag.Seconds(); part >= 0 && part <= 1 {
			return time.Duration(part * float64(length))
		}
	}
}

// Addressing is a way to name chunks. Unlike on the wire, zero is the usual one.
type Addressing uint8

// The addressing methods of RFC 7574, section 4, that count in chunks.
const (
	Chunks32 Addressing = iota
	Chunks64
	Bins32
	Bins64
)

// Stream is how PPSPP channels are published. The zero value is a live stream with
// the defaults of RFC 7574.
type Stream struct {
	Libswift   bool  // speak libswift's dialect
	Static     bool  // a file, watched at the pace of a live stream
	Algorithm  uint8 // as in ppspp.LiveConfig
	GroupSize  int   // as in ppspp.LiveConfig
	Addressing Addressing
}

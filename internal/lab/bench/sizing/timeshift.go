package sizing

import (
	"errors"
	"fmt"
	"math"
	"time"

	"slwcache/internal/policy/timeshift"
)

// MaxWindow is the longest window, and the longest Δ, that a Shift plans for.
const MaxWindow = 24 * time.Hour

const (
	maxShiftChannels = 10_000
	minBitrate       = 0.001 // Mbit/s
	maxBitrate       = 1000.0
	shiftTableRows   = 6
)

// Shift is a line-up of time-shifted TV, planned by the formula of Wauters et al.
type Shift struct {
	Channels  int
	Bitrate   float64       // of a channel, in Mbit/s
	Interval  time.Duration // Δ, in which interest in a programme halves
	PieceSize int64
}

// ShiftPlan is one window on every channel.
type ShiftPlan struct {
	Size       int64   `json:"size"` // in pieces
	Bytes      int64   `json:"bytes"`
	HitRatio   float64 `json:"hit_ratio"`
	ServerLoad float64 `json:"server_load"`
	Window     float64 `json:"window_seconds"`
}

// Validate returns an error that starts with a flag's name.
func (s Shift) Validate() error {
	switch {
	case s.Interval < time.Second || s.Interval > MaxWindow:
		return fmt.Errorf("interval: give 1s to %.0fh", MaxWindow.Hours())
	case !(s.Bitrate >= minBitrate && s.Bitrate <= maxBitrate):
		return fmt.Errorf("bitrate: give %g to %g, in Mbit/s", minBitrate, maxBitrate)
	case s.Channels < 1 || s.Channels > maxShiftChannels:
		return fmt.Errorf("channels: give 1 to %d", maxShiftChannels)
	}
	return nil
}

func (s Shift) bytesPerSecond() float64 { return float64(s.Channels) * s.Bitrate * 1e6 / 8 }

// ForWindow plans to keep so much of each channel.
func (s Shift) ForWindow(window time.Duration) ShiftPlan {
	bytes := int64(math.Round(window.Seconds() * s.bytesPerSecond()))
	hits := timeshift.HitRatio(window, s.Interval)
	return ShiftPlan{Size: (bytes + s.PieceSize - 1) / s.PieceSize, Bytes: bytes, HitRatio: hits, ServerLoad: 1 - hits, Window: window.Seconds()}
}

// ForTarget plans the shortest window that reaches a hit ratio.
func (s Shift) ForTarget(hitRatio float64) (ShiftPlan, error) {
	if hitRatio >= 1 {
		return ShiftPlan{}, errors.New("no window serves every request; give less than 100%")
	}
	return s.ForWindow(timeshift.WindowFor(hitRatio, s.Interval)), nil
}

// ForBytes plans the window that a cache of so many bytes holds.
func (s Shift) ForBytes(bytes float64) (ShiftPlan, error) {
	seconds := bytes / s.bytesPerSecond()
	if seconds > MaxWindow.Seconds() {
		return ShiftPlan{}, fmt.Errorf("holds more than %.0fh of each channel", MaxWindow.Hours())
	}
	return s.ForWindow(time.Duration(math.Round(seconds * float64(time.Second)))), nil
}

// Table plans windows of 1 Δ and up.
func (s Shift) Table() (plans []ShiftPlan) {
	for a := range shiftTableRows {
		plans = append(plans, s.ForWindow(time.Duration(a+1)*s.Interval))
	}
	return plans
}

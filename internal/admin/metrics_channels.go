package admin

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"
)

const (
	// maxListed is how many channels have series of their own. The rest are summed.
	maxListed = 100
	// listedFor is how long a channel keeps its place without traffic. So names
	// from the network can make no more than maxListed new label sets in this time.
	listedFor     = 15 * time.Minute
	maxLabelBytes = 128
)

var endsInHash = regexp.MustCompile(`~[0-9a-f]{16}$`)

// labelValue makes text from the network short, valid and printable. Text that
// it has to change ends in a hash, and so does text that looks changed, so that
// different names stay different.
func labelValue(text string) string {
	safe := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
	if safe == text && len(text) <= maxLabelBytes && !endsInHash.MatchString(text) {
		return text
	}
	sum := sha256.Sum256([]byte(text))
	suffix := fmt.Sprintf("~%x", sum[:8])
	return strings.ToValidUTF8(safe[:min(len(safe), maxLabelBytes-len(suffix))], "") + suffix
}

type channelKey struct{ protocol, id string }

// channelSeries is what is shown of one channel, or of all that are not listed.
type channelSeries struct {
	name    string
	active  time.Time
	traffic Traffic // grows only, though a front forgets a channel and counts it anew
	viewers int
	window  Window
	source  *Source
}

// channelBook turns the channels of successive snapshots into a bounded set of series.
type channelBook struct {
	last   map[channelKey]Traffic
	listed map[channelKey]*channelSeries
	others channelSeries
}

func (b *channelBook) update(now time.Time, channels []Channel) {
	if b.listed == nil {
		b.listed = map[channelKey]*channelSeries{}
	}
	b.others.viewers, b.others.window = 0, Window{}
	for key, series := range b.listed {
		series.viewers, series.window, series.source = 0, Window{}, nil
		if now.Sub(series.active) > listedFor {
			delete(b.listed, key)
		}
	}
	// A front may show one id twice.
	present := make(map[channelKey]Traffic, len(channels))
	for _, c := range channels {
		key := channelKey{c.Protocol, c.ID}
		present[key] = present[key].Plus(c.Traffic)
	}
	counted := make(map[channelKey]bool, len(channels))
	for _, c := range channels { // the busiest first
		key := channelKey{c.Protocol, c.ID}
		var added Traffic
		if !counted[key] {
			counted[key], added = true, present[key].since(b.last[key])
		}
		series := b.seriesOf(key, now, added != Traffic{} || c.Source != nil && c.Source.Failing)
		series.name, series.source, series.traffic = c.Name, c.Source, series.traffic.Plus(added)
		series.viewers += c.Viewers
		series.window = Window{
			Bytes: series.window.Bytes + c.Window.Bytes, ShareBytes: series.window.ShareBytes + c.Window.ShareBytes,
			OmegaBytes: series.window.OmegaBytes + c.Window.OmegaBytes, HeadSeconds: c.Window.HeadSeconds, TailSeconds: c.Window.TailSeconds,
		}
	}
	b.last = present
}

func (b *channelBook) seriesOf(key channelKey, now time.Time, active bool) *channelSeries {
	series := b.listed[key]
	if series == nil {
		if !active || len(b.listed) >= maxListed {
			return &b.others
		}
		series = &channelSeries{}
		b.listed[key] = series
	}
	if active {
		series.active = now
	}
	return series
}

func (b *channelBook) collect(out Sink) {
	b.others.collect(out.With("protocol", "other").With("channel", "other").With("name", ""))
	for key, series := range b.listed {
		s := out.With("protocol", key.protocol).With("channel", key.id).With("name", series.name)
		series.collect(s)
		s.Gauge("channel_window_head_seconds", "The youngest age in a channel's window.", series.window.HeadSeconds)
		s.Gauge("channel_window_tail_seconds", "The oldest age in a channel's window.", series.window.TailSeconds)
		if series.source != nil {
			series.source.collect(s)
		}
	}
}

func (c *channelSeries) collect(s Sink) {
	s.Traffic("channel_", c.traffic)
	s.Gauge("channel_viewers", "Viewers of a channel.", float64(c.viewers))
	s.Gauge("channel_memory_bytes", "What the cache holds of a channel.", float64(c.window.Bytes))
	s.Gauge("channel_share_bytes", "The memory that the policy allots a channel.", float64(c.window.ShareBytes))
	s.Gauge("channel_omega_bytes", "The span of a channel that its viewers ask for.", float64(c.window.OmegaBytes))
}

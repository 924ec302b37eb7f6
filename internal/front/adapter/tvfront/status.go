package tvfront

import (
	"fmt"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/front"
	"slwcache/internal/tv/routes"
	"slwcache/internal/tv/tuner"
	"slwcache/internal/units"
)

// failingFor is how long a channel counts as failing after its source has turned its last viewer away.
const failingFor = time.Minute

type snapshot struct {
	counts   front.Counts
	channels []tuner.Stats
	memory   int64
}

func (f *relay) snapshot() *snapshot {
	return &snapshot{f.tuner.Counts(), f.tuner.Stats(), f.account.Used()}
}

// idOf is the path by which viewers ask for a channel.
func idOf(s tuner.Stats) string {
	if strings.HasPrefix(s.ID, "/") { // a group that no list names
		return s.ID
	}
	return routes.Prefix + s.ID
}

func (f *relay) Purge(id string) bool {
	if id == "" {
		return f.tuner.Purge("")
	}
	for _, s := range f.tuner.Stats() {
		if id == idOf(s) || id == s.ID {
			return f.tuner.Purge(s.ID)
		}
	}
	return false
}

func (f *relay) Report(status *admin.Status) {
	s := f.last.Load()
	if s == nil {
		s = f.snapshot()
	}
	listed, open := len(f.list().Listings()), 0
	about := admin.Front{
		Name: name, Title: "IPTV", Address: f.address(), Protocols: map[string]string{admin.IPTV: "IPTV"},
		Traffic: admin.TrafficOf(s.counts), BytesWithoutCache: s.counts.BytesServed + s.counts.BytesFetched,
		MemoryUsed: s.memory, MemoryLimit: f.env.Config.Budget().Shared, SharesMemory: true,
	}
	if f.env.Config.M3U != "" && listed == 0 {
		about.Problems = []admin.Problem{{Title: "The channel list has not been read:", Text: "the log says why. It is tried again every minute."}}
	}
	channels := make([]admin.Channel, len(s.channels))
	for i, c := range s.channels {
		channels[i] = channelOf(c)
		if c.State != tuner.Idle {
			open++
		}
	}
	about.Facts = []admin.Fact{{Label: "Upstreams", Value: uint64(open), Note: fmt.Sprintf("IPTV channels that are open; %s are listed", units.Count(listed))}}
	about.Metrics = Metrics(listed, open)
	status.Add(about, channels)
}

// Metrics returns those that only this front has.
func Metrics(listed, open int) func(admin.Sink) {
	return func(s admin.Sink) {
		s.Gauge("tv_listed_channels", "Channels in the list.", float64(listed))
		s.Gauge("tv_upstreams", "Channels whose source is open.", float64(open))
	}
}

func (f *relay) address() string {
	var places []string
	if f.env.Config.M3U != "" {
		places = append(places, routes.Prefix)
	}
	if in := f.env.Config.Multicast; in != "" {
		places = append(places, "/udp/ and /rtp/ from "+in)
	}
	return strings.Join(places, ", ")
}

func channelOf(s tuner.Stats) admin.Channel {
	kind, _, _ := strings.Cut(s.Source, ":")
	failing := s.State == tuner.Reconnecting || s.State != tuner.Playing && !s.To.After(s.LastErrorAt) && time.Since(s.LastErrorAt) < failingFor
	c := admin.Channel{
		ID: idOf(s), Name: units.Printable(s.Name), Protocol: admin.IPTV, Live: true, Viewers: s.Viewers, Traffic: admin.TrafficOf(s.Counts),
		Window: admin.Window{Bytes: s.BytesHeld},
		Source: &admin.Source{
			Kind: kind, State: string(s.State), Cause: s.LastError, Failing: failing,
			Reconnections: s.Reconnections, Lost: s.Lost, ContinuityErrors: s.ContinuityErrors,
		},
	}
	for _, w := range s.Windows {
		c.Windows = append(c.Windows, admin.ShiftWindow{From: w.From.UTC(), To: w.To.UTC(), State: w.State, Pieces: w.Pieces, Bytes: w.Bytes})
		c.Window.Pieces += w.Pieces
	}
	return c
}

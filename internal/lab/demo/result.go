package demo

import (
	"context"
	"fmt"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

const progressInterval = 200 * time.Millisecond

// Result is what a demo measured: the gateway's own status, beside the counts
// of the sources and viewers, which do not depend on it.
type Result struct {
	Scenario string `json:"scenario"`
	Wire     string `json:"wire"`
	// WireReason says why the wire is in-process when that was not asked for.
	WireReason  string  `json:"wire_reason,omitempty"`
	Seconds     float64 `json:"seconds"`
	Interrupted bool    `json:"interrupted"`
	NoCache     bool    `json:"no_cache"`
	Pcap        *Pcap   `json:"pcap,omitempty"`
	Audience
	Audiences []ChannelAudience `json:"audiences"` // the most popular first
	admin.Status
	*Cooperation // nil but in the cluster scenario
}

// Audience is what some viewers and their sources counted.
type Audience struct {
	Viewers int `json:"viewers"`
	lab.Counts
	Saved float64 `json:"saved"` // 1 - origin_sent/received
	// Ceiling is what a cache would save if each piece crossed exactly once.
	Ceiling float64 `json:"ceiling"`
}

// ChannelAudience is the Audience of one channel.
type ChannelAudience struct {
	ID string `json:"id"` // as in Status.Channels
	Audience
}

func audienceOf(channels ...lab.Channel) Audience {
	a := Audience{Counts: lab.Total(channels)}
	var distinct uint64
	for _, c := range channels {
		a.Viewers += c.Viewers
		distinct += c.Expected / uint64(c.Viewers)
	}
	a.Saved = a.Counts.Saved()
	a.Ceiling = lab.Counts{Received: a.Expected, OriginSent: distinct}.Saved()
	return a
}

func (r *Result) count(channels []lab.Channel) {
	r.Audience = audienceOf(channels...)
	for _, c := range channels {
		r.Audiences = append(r.Audiences, ChannelAudience{c.Swarm, audienceOf(c)})
	}
}

// measure plays a show with g on the dashboard, and returns the counts of its viewers and sources.
func (c Config) measure(ctx context.Context, g admin.Gateway, channels func() []lab.Channel, play func() error) (Result, error) {
	defer c.serveDashboard(g, channels())()
	start := time.Now()
	err := pause.During(play, progressInterval, func() error {
		if elapsed := time.Since(start); c.Progress != nil && elapsed >= progressInterval {
			c.Progress(Progress{elapsed, c.Duration, lab.Total(channels())})
		}
		return nil
	})
	result := Result{Seconds: time.Since(start).Seconds()}
	result.count(channels())
	if interrupted(ctx, err) {
		result.Interrupted, err = true, nil
	}
	return result, err
}

// Err is nil unless a viewer was harmed.
func (r Result) Err() error {
	if r.Missing == 0 && r.Corrupt == 0 {
		return nil
	}
	return fmt.Errorf("the viewers were harmed: %d pieces missing, %d corrupt", r.Missing, r.Corrupt)
}

// Progress is a demo under way.
type Progress struct {
	Elapsed, Duration time.Duration
	lab.Counts
}

// matchChannels gives each audience the gateway's name for its path.
func (r *Result) matchChannels() {
	for i, a := range r.Audiences {
		for _, c := range r.Channels {
			if strings.HasSuffix(c.ID, a.ID) {
				r.Audiences[i].ID = c.ID
			}
		}
	}
}

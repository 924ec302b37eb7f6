package tuner

import (
	"cmp"
	"slices"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/redact"
	"slwcache/internal/timeline"
)

// State is what a channel's upstream is doing.
type State string

// The states.
const (
	Idle         State = "idle"
	Connecting   State = "connecting"
	Playing      State = "playing"
	Reconnecting State = "reconnecting"
)

// Stats is a channel at one moment. It holds the provider's text, but no login.
type Stats struct {
	ID, Name, Source string
	State            State
	Viewers          int
	// Counts has a request for each viewing. Its BytesServed leave out one viewer's, and so are the saving.
	front.Counts
	BytesSent        uint64 // to all viewers
	Lost             uint64 // datagrams or segments
	ContinuityErrors uint64
	Reconnections    uint64
	LastError        string
	LastErrorAt      time.Time
	From, To         time.Time // between which it is held, holes aside, or zero
	BytesHeld        int64
	Windows          []timeline.WindowStats
}

func (c *Channel) counts() front.Counts {
	counts := c.requests
	counts.BytesServed, counts.BytesFetched = c.saved.Load(), c.fetched.Load()
	counts.BytesFromNeighbours, counts.BytesToNeighbours = c.borrowed.Load(), c.lent.Load()
	return counts
}

// Counts adds up all channels, the forgotten ones too.
func (t *Tuner) Counts() front.Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	sum := t.forgotten
	for _, c := range t.channels {
		sum.Add(c.counts())
	}
	return sum
}

// Stats describes the channels that have had a viewer or been lent, by ID.
func (t *Tuner) Stats() (all []Stats) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.channels {
		if c.requests.Requests() > 0 || c.hungUp != nil {
			all = append(all, c.stats())
		}
	}
	slices.SortFunc(all, func(a, b Stats) int { return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Source, b.Source)) })
	return all
}

func (c *Channel) stats() Stats {
	state, _ := c.tape.State()
	s := Stats{
		ID: c.label(), Name: c.listing.Name, Source: c.source(), State: Idle, Viewers: c.viewers(),
		Counts: c.counts(), BytesSent: c.sent.Load(), Lost: c.lost.Load(), ContinuityErrors: state.ContinuityErrors,
		Reconnections: c.reconnections, LastError: redact.Error(c.failure), LastErrorAt: c.failedAt, Windows: c.tape.Timeline().Windows(),
	}
	if c.upstream != nil {
		s.State = c.upstream.state
	}
	s.From, s.To = c.held()
	for _, w := range s.Windows {
		s.BytesHeld += w.Bytes
	}
	return s
}

// source leaves out the path, where providers put logins that cannot be told from names.
func (c *Channel) source() string { return c.listing.URL.Scheme + "://" + c.listing.URL.Host }

package admin

import (
	"cmp"
	"slices"
)

// Front is what one front says of itself. The metrics, the dashboard and the
// commands show it without knowing its protocol.
type Front struct {
	Name      string            `json:"name"`      // in the metrics' labels, in warnings and in a cluster
	Title     string            `json:"title"`     // for people
	Address   string            `json:"address"`   // where viewers reach it, for people
	Protocols map[string]string `json:"protocols"` // each Protocol of its channels, and the name for people
	Traffic
	BytesWithoutCache uint64 `json:"bytes_without_cache"`
	MemoryUsed        int64  `json:"memory_used"`
	MemoryLimit       int64  `json:"memory_limit"`  // what it can reach
	SharesMemory      bool   `json:"shares_memory"` // its limit is that of the proxies' one cache

	Facts    []Fact     `json:"facts,omitempty"`
	Problems []Problem  `json:"problems,omitempty"`
	Uncached []Uncached `json:"uncached,omitempty"`
	Advice   []Advice   `json:"advice,omitempty"` // costliest first

	// Metrics, if set, sends those that only this front has.
	Metrics func(Sink) `json:"-"`
}

// Fact is a figure that only one front has.
type Fact struct {
	Label string `json:"label"`
	Value uint64 `json:"value"`
	Note  string `json:"note"`
}

// Problem is something that harms viewers now.
type Problem struct {
	Title string `json:"title"`
	Text  string `json:"text"`
}

// Uncached counts what a front passed on for one reason.
type Uncached struct {
	Reason  string `json:"reason"`
	Meaning string `json:"meaning"` // the reason in plain words
	Count   uint64 `json:"count"`
	Unit    string `json:"unit"` // of Count, in the singular
	Flows   uint64 `json:"flows,omitempty"`
}

// Advice is a waste that a setting would end. It holds text from the network.
type Advice struct {
	Title string   `json:"title"`
	Cause string   `json:"cause"`
	Bytes uint64   `json:"bytes"` // wasted so far
	Lines []string `json:"lines"` // the whole story, and what to add to the config
}

// Add lists a front and its channels, and counts it in the totals.
func (s *Status) Add(f Front, channels []Channel) {
	s.Traffic = s.Plus(f.Traffic)
	s.BytesWithoutCache += f.BytesWithoutCache
	s.MemoryUsed += f.MemoryUsed
	s.Fronts = append(s.Fronts, f)
	slices.SortFunc(s.Fronts, func(a, b Front) int { return cmp.Compare(a.Name, b.Name) })

	// The requests of different fronts differ a thousandfold in size, so their counts cannot say which is busiest.
	s.Channels = append(s.Channels, channels...)
	slices.SortStableFunc(s.Channels, func(a, b Channel) int {
		return cmp.Compare(b.BytesServed+b.BytesFetched, a.BytesServed+a.BytesFetched)
	})
}

package traces

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"slwcache/pieces"
)

// Summary describes a trace: in all, and channel by channel.
type Summary struct {
	Stats
	// Estimated says that there were too many pieces or viewers to list, so
	// Distinct and Viewers come from a sample.
	Estimated bool `json:"estimated"`
	// Unlisted counts the requests of channels beyond the limit, which are only in the totals.
	Unlisted int64            `json:"unlisted_requests"`
	Channels []ChannelSummary `json:"channels"` // the busiest first
}

// ChannelSummary describes one channel.
type ChannelSummary struct {
	Channel pieces.Channel `json:"-"`
	Name    string         `json:"name"`
	Stats
}

// Stats describes some requests. A request's lag is the time since the first
// request for its piece, which itself has none. Times are in seconds. Over
// several channels, the fields from Stream on cover those that are streams.
type Stats struct {
	Requests    int64   `json:"requests"`
	Distinct    int64   `json:"distinct"` // pairs of channel and number
	Viewers     int64   `json:"viewers"`  // ever seen; 0 if the trace does not say
	Seconds     float64 `json:"seconds"`  // from the first request to the last
	RequestRate float64 `json:"request_rate"`
	PieceRate   float64 `json:"piece_rate"` // new pieces a second
	PieceSize   float64 `json:"piece_size"` // mean bytes a request, DefaultSize where unsaid

	Stream    bool       `json:"stream"`   // if not, all below but NoFit is zero
	Audience  float64    `json:"audience"` // viewers at one time: requests for each piece
	Restarts  int        `json:"restarts"` // of the piece numbers
	LagLength float64    `json:"lag_length"`
	Omega     float64    `json:"omega"` // PieceRate × LagLength, in pieces
	Quantiles *Quantiles `json:"lag_quantiles"`
	Lags      Empirical  `json:"-"`
	Fit       *Fit       `json:"gev"`              // nil if there is none
	NoFit     string     `json:"no_fit,omitempty"` // why not
}

// Quantiles are the lags that so many per cent of requests stay under.
type Quantiles struct {
	P10 float64 `json:"p10"`
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P99 float64 `json:"p99"`
}

// LagLengthShare is the share of lags that the lag length covers.
const LagLengthShare = 0.975

const (
	maxSummaryChannels = 4096
	summaryBatch       = 4096
	minFitAudience     = 5 // a viewer has about one lag, however often it asks
)

// Summarize reads a trace to its end, in bounded memory.
func Summarize(r Reader) (Summary, error) {
	s := summarizer{channels: map[pieces.Channel]*channelTally{}, births: newBirths(maxBirths)}
	batch := make([]Request, summaryBatch)
	for {
		n, err := r.Read(batch)
		for i := range batch[:n] {
			s.add(&batch[i])
		}
		if errors.Is(err, io.EOF) {
			return s.summary(r), nil
		}
		if err != nil {
			return Summary{}, err
		}
	}
}

type summarizer struct {
	all                      tally
	channels                 map[pieces.Channel]*channelTally
	births                   births
	pieces, viewers, members distinctSet // members are pairs of channel and viewer
}

type tally struct {
	requests    int64
	bytes       float64
	first, last time.Duration
}

type channelTally struct {
	tally
	lagMeter
}

func (t *tally) add(r *Request) {
	if t.requests == 0 {
		t.first, t.last = r.Time, r.Time
	}
	t.requests++
	t.bytes += float64(cmp.Or(r.Size, DefaultSize))
	t.last = max(t.last, r.Time)
}

func (t *tally) stats(distinct, viewers int64) Stats {
	seconds := (t.last - t.first).Seconds()
	return Stats{
		Requests: t.requests, Distinct: min(distinct, t.requests), Viewers: viewers, Seconds: seconds,
		RequestRate: quotient(float64(t.requests), seconds), PieceRate: quotient(float64(distinct), seconds),
		PieceSize: quotient(t.bytes, float64(t.requests)),
	}
}

// quotient is 0 where there is nothing to divide by: JSON has no NaN.
func quotient(a, b float64) float64 {
	if b <= 0 {
		return 0
	}
	return a / b
}

func (s *summarizer) add(r *Request) {
	s.all.add(r)
	if r.Viewer != 0 && s.members.add(r.Channel, uint64(r.Viewer)) {
		s.viewers.add(0, uint64(r.Viewer))
	}
	c := s.channels[r.Channel]
	if c == nil {
		if len(s.channels) == maxSummaryChannels {
			s.pieces.add(r.Channel, r.Piece)
			return
		}
		c = &channelTally{lagMeter: newLagMeter(s.all.last)}
		s.channels[r.Channel] = c
	}
	c.add(r)
	b, known := s.births.find(r.ID())
	if !known {
		s.pieces.add(r.Channel, r.Piece)
	}
	c.observe(s.all.last, r.Piece, b, known)
}

func (s *summarizer) summary(names Names) Summary {
	for _, b := range s.births.list {
		if b.measured {
			s.channels[b.id.Channel].cutShort(s.all.last - b.at)
		}
	}
	listed := func(c pieces.Channel) bool { return s.channels[c] != nil }
	distinct, members := s.pieces.byChannel(listed), s.members.byChannel(listed)
	sum := Summary{
		Stats:     s.all.stats(s.pieces.total(), s.viewers.total()),
		Estimated: s.pieces.halved+s.members.halved > 0, Unlisted: s.all.requests, Channels: []ChannelSummary{},
	}
	for id, c := range s.channels {
		stats := c.stats(max(distinct[id], 1), members[id])
		c.describe(&stats)
		sum.Channels = append(sum.Channels, ChannelSummary{id, names.ChannelName(id), stats})
		sum.Unlisted -= c.requests
	}
	slices.SortFunc(sum.Channels, func(a, b ChannelSummary) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Channel, b.Channel))
	})
	s.pool(&sum)
	return sum
}

// pool fills in the totals that come from the channels that are streams.
func (s *summarizer) pool(sum *Summary) {
	var lags lagHistogram
	var pieceRate, largest float64
	for _, c := range sum.Channels {
		// A channel on the air for half of the trace counts half.
		onAir := quotient(c.Seconds, sum.Seconds)
		pieceRate += c.PieceRate * onAir
		if !c.Stream {
			continue
		}
		sum.Stream, largest = true, max(largest, c.Audience)
		sum.Audience += c.Audience * onAir
		sum.Omega += c.Omega * onAir
		sum.Restarts += c.Restarts
		for bin, weight := range s.channels[c.Channel].corrected() {
			lags[bin] += weight
		}
	}
	switch {
	case sum.Stream:
		if sum.Unlisted == 0 {
			sum.PieceRate = pieceRate
		}
		sum.setLags(&lags, largest)
	case len(sum.Channels) == 0:
		sum.NoFit = "there are no requests"
	default:
		sum.NoFit = sum.Channels[0].NoFit
	}
}

func (s *Stats) setLags(h *lagHistogram, audience float64) {
	s.Lags = h.empirical()
	q := s.Lags.Quantile
	s.LagLength, s.Quantiles = q(LagLengthShare), &Quantiles{q(0.1), q(0.5), q(0.9), q(0.99)}
	if audience < minFitAudience-0.5 {
		s.NoFit = "too few viewers at a time for a fit"
		return
	}
	s.Fit, s.NoFit = fitGEV(s.Lags)
}

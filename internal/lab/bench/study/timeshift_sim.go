package study

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/pieces"
)

const tvPieceBytes = tvBytesPerSecond * int64(tvTick/time.Second)

// tvFeed is a stream from upstream, and the window that it fills.
type tvFeed struct {
	programme  timeshift.Programme
	window     *timeshift.Window
	tail, head time.Duration // of what the window holds
	viewers    int
	source     *tvViewer // at another cache; nil if the server sends it
	ended      bool
}

// tvViewer is a client of a cache: a person, or the feed of the cache below.
type tvViewer struct {
	request  int
	feed     *tvFeed // nil once it has left
	cursor   *timeshift.Viewer
	position time.Duration
}

func (v *tvViewer) leave() {
	if v != nil && v.feed != nil {
		v.cursor.Leave()
		v.feed.viewers--
		v.feed = nil
	}
}

// tvNode is a proxy without its network code.
type tvNode struct {
	policy  *timeshift.Cache
	feeds   []*tvFeed
	viewers []*tvViewer
}

// tvRun is an evening on a chain of caches, of which the first has the clients.
type tvRun struct {
	requests []tvRequest
	nodes    []*tvNode
	servedBy []int // for each request an index of nodes, or len(nodes) for the server
	cutOff   int
}

func runEvening(ctx context.Context, requests []tvRequest, caches int, capacity int64) (*tvRun, error) {
	r := &tvRun{requests: requests, servedBy: slices.Repeat([]int{caches}, len(requests))}
	for range caches {
		r.nodes = append(r.nodes, &tvNode{policy: timeshift.New(timeshift.Config{Capacity: capacity, Interval: tvInterval})})
	}
	next := 0
	for now := time.Duration(0); now < tvEnd && ctx.Err() == nil; now += tvTick {
		for _, n := range r.nodes {
			n.policy.Tick(now)
		}
		for ; next < len(requests) && requests[next].at <= now; next++ {
			if requests[next].shifted() {
				r.serve(now, 0, next)
			}
		}
		for _, n := range r.nodes {
			r.play(n)
			n.fetch(now)
		}
	}
	return r, ctx.Err()
}

// serve places a request at one level of the chain, which on a miss asks the next.
func (r *tvRun) serve(now time.Duration, level, request int) *tvViewer {
	r.servedBy[request] = level
	if level == len(r.nodes) {
		return nil
	}
	n, p := r.nodes[level], r.requests[request].programme
	var feed *tvFeed
	// A feed that was opened in this step has no piece yet. It counts only if it is in S.
	if i := slices.IndexFunc(n.feeds, func(f *tvFeed) bool {
		return f.programme == p && f.tail == p.Start && (f.head > f.tail || f.window.Wanted())
	}); i >= 0 {
		feed = n.feeds[i]
	} else {
		feed = &tvFeed{programme: p, tail: p.Start, head: p.Start, source: r.serve(now, level+1, request)}
		feed.window = n.policy.Open(now, p, func() { feed.tail += tvTick })
		n.feeds = append(n.feeds, feed)
	}
	n.policy.Request(now, p, r.servedBy[request]-level)
	v := &tvViewer{request, feed, feed.window.Watch(p.Start), p.Start}
	feed.viewers++
	n.viewers = append(n.viewers, v)
	return v
}

// play sends each viewer a piece. One whose piece is gone turns to the server.
func (r *tvRun) play(n *tvNode) {
	for _, v := range n.viewers {
		switch {
		case v.feed == nil:
		case v.position == v.feed.programme.End:
			v.leave()
		case v.position < v.feed.tail:
			r.servedBy[v.request] = len(r.nodes)
			r.cutOff++
			v.leave()
		default:
			v.position += tvTick
			v.cursor.Move(v.position)
		}
	}
	n.viewers = slices.DeleteFunc(n.viewers, func(v *tvViewer) bool { return v.feed == nil })
}

// fetch brings each feed its next piece, and ends those that have no use left.
func (n *tvNode) fetch(now time.Duration) {
	n.feeds = slices.DeleteFunc(n.feeds, func(f *tvFeed) bool {
		if f.head < f.programme.End && (f.viewers > 0 || f.window.Wanted()) {
			f.head += tvTick
			f.window.Append(now, f.head-tvTick, f.head, tvPieceBytes)
			return false
		}
		f.window.Finish()
		f.source.leave()
		return true
	})
}

// load is the part of the time-shifted channels' requests that a level served.
func (r *tvRun) load(level int) float64 {
	served := 0
	for i, request := range r.requests {
		if request.shifted() && r.servedBy[i] == level {
			served++
		}
	}
	return float64(served) / tvShiftedRequests
}

func (r *tvRun) serverLoad() float64 { return r.load(len(r.nodes)) }

// streams counts, minute by minute, the viewers of all channels that a level serves.
func (r *tvRun) streams(name string, level int) Series {
	s := Series{Name: name}
	for now := time.Duration(0); now <= tvEnd; now += time.Minute {
		count := 0.0
		for i, request := range r.requests {
			if r.servedBy[i] == level && request.at < now && now <= request.at+tvLength {
				count++
			}
		}
		s.X, s.Y = append(s.X, now.Minutes()), append(s.Y, count)
	}
	return s
}

// The evening of Wauters et al., section 4.2.1.
const (
	tvInterval        = timeshift.DefaultInterval
	tvProgrammes      = 6 // on each channel
	tvLength          = 45 * time.Minute
	tvPeriod          = 30 * time.Minute // in which all of a programme's requests come
	tvEnd             = tvProgrammes*tvLength + tvPeriod
	tvBytesPerSecond  = 2_500_000 / 8
	tvZipf            = 0.7
	tvShiftedChannels = 5
	tvRequests        = 3000
	tvShiftedRequests = 2400
	tvTopRequests     = 200 // for the best programme of the best channel
)

// tvTick is the tick of the virtual clock, and the length of a piece.
const tvTick = 5 * time.Second

// tvRequest is a viewer who watches a programme from its start to its end.
type tvRequest struct {
	at        time.Duration
	programme timeshift.Programme
}

func (r tvRequest) shifted() bool { return r.programme.Channel < tvShiftedChannels }

// tvEvening draws the requests of one evening, in order of time.
func tvEvening(seed uint64) (requests []tvRequest) {
	random := rand.New(rand.NewPCG(seed, 0))
	var weights [tvProgrammes]float64
	var sum float64
	for i := range weights {
		weights[i] = math.Pow(float64(i+1), -tvZipf)
		sum += weights[i]
	}
	top := tvTopRequests * sum
	// The paper leaves open how a group's channels share its requests: equally, here.
	audiences := slices.Concat([]float64{top},
		slices.Repeat([]float64{(tvShiftedRequests - top) / (tvShiftedChannels - 1)}, tvShiftedChannels-1),
		slices.Repeat([]float64{0.1 * tvRequests / 5}, 5),
		slices.Repeat([]float64{0.1 * tvRequests / 10}, 10))
	inPeriod := timeshift.HitRatio(tvPeriod, tvInterval)
	var due float64
	for channel, audience := range audiences {
		for rank, slot := range random.Perm(tvProgrammes) {
			start := time.Duration(slot) * tvLength
			p := timeshift.Programme{Channel: pieces.Channel(channel), Start: start, End: start + tvLength}
			for due += audience * weights[rank] / sum; float64(len(requests)) < math.Round(due); {
				late := timeshift.WindowFor(random.Float64()*inPeriod, tvInterval)
				requests = append(requests, tvRequest{start + late.Truncate(tvTick), p})
			}
		}
	}
	slices.SortStableFunc(requests, func(a, b tvRequest) int { return cmp.Compare(a.at, b.at) })
	return requests
}

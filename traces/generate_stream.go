package traces

import (
	"cmp"
	"time"
)

// splitMix is the SplitMix64 generator. Unlike math/rand's it is inlined, and
// can give its nth number directly.
type splitMix uint64

const splitMixStep = 0x9e3779b97f4a7c15

func (s splitMix) nth(n uint64) uint64 {
	z := uint64(s) + n*splitMixStep
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

func (s *splitMix) next() uint64 {
	*s += splitMixStep
	return s.nth(0)
}

// upTo is uniform from 0 to n−1, for n under 2³².
func (s *splitMix) upTo(n int64) int64 { return int64(s.next() >> 32 * uint64(n) >> 32) }

// chance is uniform between 0 and 1, and neither.
func (s *splitMix) chance() float64 { return (float64(s.next()>>12) + 0.5) / (1 << 52) }

// liveStream says which pieces make up each second of a channel. It stores
// nothing for a second, so a viewer may lag by any amount.
type liveStream struct {
	draws                   splitMix
	perSegment              float64 // pieces; 16 at the paper's rate
	leapEvery, restartEvery int64   // seconds
	leapBy                  uint64
}

func newLiveStream(w Workload, seed uint64) liveStream {
	return liveStream{
		draws: splitMix(seed), perSegment: w.Rate * 16 / paperRate, leapBy: cmp.Or(w.LeapBy, defaultLeap),
		leapEvery: int64(w.LeapEvery / time.Second), restartEvery: int64(w.RestartEvery / time.Second),
	}
}

// playhead is a place in a liveStream. The zero value is its start.
type playhead struct {
	second   int64
	segments int64 // since the numbers last started
}

// segmentsIn is 2 one time in four, and else 3: 32 or 48 pieces.
func (s *liveStream) segmentsIn(second int64) int64 {
	if s.draws.nth(uint64(second))%4 == 0 {
		return 2
	}
	return 3
}

// started is the second at which the numbers last started from 1.
func (s *liveStream) started(second int64) int64 {
	if s.restartEvery == 0 {
		return 0
	}
	return second - second%s.restartEvery
}

// seek moves a playhead to a second, in either direction.
func (s *liveStream) seek(p *playhead, second int64) {
	if start := s.started(second); start != s.started(p.second) {
		*p = playhead{second: start}
	}
	for ; p.second < second; p.second++ {
		p.segments += s.segmentsIn(p.second)
	}
	for ; p.second > second; p.second-- {
		p.segments -= s.segmentsIn(p.second - 1)
	}
}

// group returns the first piece of the playhead's second, and how many it has.
func (s *liveStream) group(p playhead) (first, count uint64) {
	before := uint64(float64(p.segments) * s.perSegment)
	count = uint64(float64(p.segments+s.segmentsIn(p.second))*s.perSegment) - before
	if s.leapEvery > 0 {
		before += s.leapBy * uint64(p.second/s.leapEvery-s.started(p.second)/s.leapEvery)
	}
	return before + 1, count
}

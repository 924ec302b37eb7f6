package study

import (
	"math"
	"math/rand/v2"
)

const (
	shiftChannels    = 6
	shiftClients     = 200
	programmeMinutes = 60
)

// popularity says where in the past a client starts to watch.
type popularity struct {
	name     string
	halfLife float64 // minutes of age in which interest halves
	anywhere bool    // start at any minute, not at a programme's first
}

// The first is the study's own: with it, 40% of choices are under three hours
// old, the one figure that the paper gives.
var popularities = []popularity{{"4 h", 240, false}, {"1 h", 60, false}, {"16 h", 960, false}, {"64 h", 3840, false}, {"4 h, any start", 240, true}}

// shiftClient plays one chunk a minute.
type shiftClient struct{ channel, chunk, left int }

// activeClients runs from 20 to 180 and back each day.
func activeClients(minute int) int {
	return int(math.Round(100 - 80*math.Cos(2*math.Pi*float64(minute)/(24*60))))
}

// tune picks what a client watches next. Clients are surfers, viewers and
// leavers in the paper's shares, by their number.
func (p popularity) tune(r *rand.Rand, client, now int) (c shiftClient) {
	for c.channel = r.IntN(shiftChannels); r.IntN(c.channel+1) != 0; { // in proportion to 1/rank
		c.channel = r.IntN(shiftChannels)
	}
	// The remainder of an exponential age is exponential, cut off at the first chunk.
	c.chunk = now - int(r.ExpFloat64()*p.halfLife/math.Ln2)%(now+1)
	if !p.anywhere {
		c.chunk -= c.chunk % programmeMinutes
	}
	switch role := client % 10; {
	case role < 5:
		c.left = 1 + r.IntN(2)
	case role < 9:
		c.left = 2 + r.IntN(59)
	default:
		c.left = 60 + r.IntN(941)
	}
	return c
}

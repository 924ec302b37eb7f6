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

// labelModel is what the paper leaves open, and one rule in which gateways differ.
type labelModel struct {
	name     string
	halfLife float64 // minutes of age in which interest halves
	anywhere bool    // clients start at any minute, not at a programme's first
	even     bool    // channels are equally popular
	askOnce  bool    // a request turns aside for one owner at most
}

// The first is the study's own: with it, 40% of choices are under three hours
// old, the one figure that the paper gives.
var labelModels = []labelModel{
	{name: "4 h", halfLife: 240},
	{name: "1 h", halfLife: 60},
	{name: "16 h", halfLife: 960},
	{name: "64 h", halfLife: 3840},
	{name: "any start", halfLife: 240, anywhere: true},
	{name: "even", halfLife: 240, even: true},
	{name: "ask once", halfLife: 240, askOnce: true},
}

// shiftClient plays one chunk a minute.
type shiftClient struct{ channel, chunk, left int }

// activeClients runs from 20 to 180 and back each day.
func activeClients(minute int) int {
	return int(math.Round(100 - 80*math.Cos(2*math.Pi*float64(minute)/(24*60))))
}

// tune picks what a client watches next. Clients are surfers, viewers and
// leavers in the paper's shares, by their number.
func (p labelModel) tune(r *rand.Rand, client, now int) (c shiftClient) {
	for c.channel = r.IntN(shiftChannels); !p.even && r.IntN(c.channel+1) != 0; { // in proportion to 1/rank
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

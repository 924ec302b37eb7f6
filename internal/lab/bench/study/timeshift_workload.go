package study

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/pieces"
)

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

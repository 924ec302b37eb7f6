package gateway

import (
	"sync"
	"time"

	"slwcache/internal/admin"
	"slwcache/slw"
)

// estimateInterval spares most snapshots the model, which takes milliseconds.
const estimateInterval = 5 * time.Second

// estimator remembers the latest estimate of what more memory would gain.
type estimator struct {
	mu        sync.Mutex
	at        time.Time
	estimates []admin.Estimate
}

func (e *estimator) estimate(status admin.Status) []admin.Estimate {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.estimates == nil || time.Since(e.at) >= estimateInterval {
		e.at, e.estimates = time.Now(), MoreMemory(status)
	}
	return e.estimates
}

// MoreMemory estimates what more memory would gain. It takes each front's capacity to grow in step with the whole.
func MoreMemory(status admin.Status) (estimates []admin.Estimate) {
	var outlooks []slw.Outlook
	for _, f := range status.Fronts {
		var windows []slw.Window
		for _, c := range status.Channels {
			if f.Protocols[c.Protocol] != "" {
				windows = append(windows, measured(c.Window))
			}
		}
		if o, ok := slw.NewOutlook(windows, f.MemoryLimit); ok {
			outlooks = append(outlooks, o)
		}
	}
	if len(outlooks) == 0 {
		return nil
	}
	for _, times := range []int64{1, 2, 4, 8} {
		var saved, demand float64
		for _, o := range outlooks {
			saved, demand = saved+o.Demand*o.HitRatio(float64(times)), demand+o.Demand
		}
		estimates = append(estimates, admin.Estimate{Memory: times * status.MemoryLimit, HitRatio: saved / demand})
	}
	return estimates
}

// measured is what the model needs of a window.
func measured(w admin.Window) slw.Window {
	out := slw.Window{Sliding: w.Sliding, Share: w.ShareBytes, Omega: w.OmegaBytes, Rate: w.RateBytes, Audience: w.Audience}
	duration := func(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
	for _, l := range w.Lags {
		out.Lags = append(out.Lags, slw.Lag{From: duration(l.FromSeconds), To: duration(l.ToSeconds), Fraction: l.Fraction})
	}
	return out
}

package e2e

import (
	"context"
	"fmt"
	"time"

	"slwcache/internal/testenv"
)

const (
	nap = 10 * time.Millisecond
	// Beyond mostLateness the sources and viewers themselves fall behind the broadcast.
	mostLateness = 250 * time.Millisecond
)

// watchLateness measures how late this machine wakes a sleeper. The function
// that it returns gives the worst, and ends the test if that was too much for
// any verdict on time. Errors found before then stand.
func (r *rig) watchLateness() func() time.Duration {
	ctx, stop := context.WithCancel(r.Context())
	result := make(chan time.Duration, 1)
	go func() {
		var worst time.Duration
		for ctx.Err() == nil {
			start := time.Now()
			time.Sleep(nap)
			worst = max(worst, time.Since(start)-nap)
		}
		result <- worst
	}()
	return func() time.Duration {
		r.Helper()
		stop()
		worst := <-result
		if worst > mostLateness {
			why := fmt.Sprintf("needs a machine that keeps real time: this one was %v late", worst.Round(time.Millisecond))
			r.tryAgain(why)
			testenv.Lack(r, why)
		}
		return worst
	}
}

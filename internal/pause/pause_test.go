package pause

import (
	"context"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestUntilEndsForEachReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const interval, patience = time.Second, time.Minute
		cause := errors.New("ended")
		short, cancel := context.WithTimeoutCause(t.Context(), 5*time.Second, cause)
		defer cancel()
		for _, c := range []struct {
			ctx           context.Context
			holdsAt, took time.Duration
			want          error
		}{
			{short, time.Hour, 5 * time.Second, cause},
			{short, 0, 0, nil},
			{t.Context(), 10 * time.Second, 10 * time.Second, nil},
			{t.Context(), time.Hour, patience, os.ErrDeadlineExceeded},
		} {
			start := time.Now()
			err := Until(c.ctx, interval, patience, func() bool { return time.Since(start) >= c.holdsAt })
			if took := time.Since(start); !errors.Is(err, c.want) || took < c.took || took > c.took+interval {
				t.Errorf("got %v after %v, want %v after %v", err, took, c.want, c.took)
			}
		}
	})
}

// Package pause sleeps and polls, for no longer than a context lasts.
package pause

import (
	"context"
	"errors"
	"os"
	"time"
)

// For sleeps, and reports whether ctx still lasts.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Until polls until a condition holds. Its sleeps grow from a millisecond to
// interval. It fails with ctx's cause, or after patience with os.ErrDeadlineExceeded.
func Until(ctx context.Context, interval, patience time.Duration, holds func() bool) error {
	start := time.Now()
	for step := min(interval, time.Millisecond); !holds(); step = min(2*step, interval) {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if time.Since(start) > patience {
			return os.ErrDeadlineExceeded
		}
		time.Sleep(step)
	}
	return nil
}

// During calls sample at once, and then at intervals until work returns.
func During(work func() error, interval time.Duration, sample func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		if err := sample(); err != nil {
			return errors.Join(err, <-done)
		}
		select {
		case err := <-done:
			return err
		case <-time.After(interval):
		}
	}
}

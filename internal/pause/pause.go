// Package pause sleeps for no longer than a context lasts.
package pause

import (
	"context"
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

package testenv

import (
	"context"
	"testing"
	"time"

	"slwcache/internal/pause"
)

// Patience ends a wait for something that must happen. It is long, so that a busy machine fails no test.
const Patience = time.Minute

// Eventually waits until a condition holds. It is the tests' one way to poll.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	// Not t.Context: that has ended when cleanups run.
	if pause.Until(context.Background(), 50*time.Millisecond, Patience, holds) != nil {
		t.Fatalf("gave up waiting until %s", what)
	}
}

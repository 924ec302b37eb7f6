package testenv

import (
	"testing"
	"time"
)

// Patience ends a wait for something that must happen. It is long, so that a busy machine fails no test.
const Patience = time.Minute

// Eventually waits until a condition holds. It is the tests' one way to poll.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for step := time.Millisecond; !holds(); step = min(2*step, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(step)
	}
}

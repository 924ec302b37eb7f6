package admin

import (
	"testing"
	"time"
)

func TestOnlyRecentFailuresAreWarnedOf(t *testing.T) {
	for last, want := range map[time.Time]bool{{}: false, time.Now().Add(-failingFor): false, time.Now(): true} {
		if got := OriginHealthOf(1, last); got.OriginFailing != want {
			t.Errorf("%v: got %+v", last, got)
		}
	}
}

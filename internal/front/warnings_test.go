package front

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func TestACauseIsLoggedOnceAMinuteAndShownForFive(t *testing.T) {
	var log strings.Builder
	now := time.Unix(1e9, 0)
	w := NewWarnings(zerolog.New(&log), func() time.Time { return now })
	for i := range 121 {
		now = now.Add(time.Second)
		w.Raise(Cause{Front: "http", Reason: "full", Message: fmt.Sprint("no room for ", i), Setting: "raise --memory"})
	}
	if strings.Count(log.String(), "\n") != 3 || !strings.Contains(log.String(), `"count":61,"setting":"raise --memory","message":"no room for 60"`) {
		t.Errorf("it logged %s", &log)
	}
	now = now.Add(warningLife)
	if got := w.Recent(); len(got) != 1 || got[0].Count != 121 || got[0].Message != "no room for 120" {
		t.Errorf("got %+v", got)
	}
	now = now.Add(time.Second)
	if got := w.Recent(); len(got) != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestTheOldestCauseMakesWay(t *testing.T) {
	w := NewWarnings(zerolog.Nop(), time.Now)
	for i := range 2 * maxWarnings {
		w.Raise(Cause{Reason: "again"})
		w.Raise(Cause{Reason: fmt.Sprintf("once %03d", i)})
	}
	if got := w.Recent(); len(got) != maxWarnings || got[0].Count != 2*maxWarnings || got[1].Reason != "once 065" {
		t.Errorf("got %+v", got)
	}
}

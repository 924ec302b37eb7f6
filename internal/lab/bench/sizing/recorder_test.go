package sizing

import (
	"slices"
	"testing"
	"time"

	"slwcache/traces"
)

func TestARecordingPlaysBackWhatAPolicySees(t *testing.T) {
	w := traces.PaperWorkload()
	w.Scale, w.Duration, w.LeapEvery, w.RestartEvery = 0.003, 8*time.Second, time.Second, 3*time.Second
	readAll := func(r traces.Reader, atOnce int) (all []traces.Request) {
		batch := make([]traces.Request, atOnce)
		for n, err := r.Read(batch); err == nil; n, err = r.Read(batch) {
			for _, q := range batch[:n] {
				all = append(all, traces.Request{Time: q.Time, Channel: q.Channel, Piece: q.Piece})
			}
		}
		return all
	}
	start := &recorder{Reader: generated(t, w)}
	want := readAll(start, 100)
	for _, atOnce := range []int{7, 4096} {
		if got := readAll(start.play(), atOnce); len(want) < 1000 || !slices.Equal(got, want) {
			t.Errorf("%d at once: the %d requests differ from the %d recorded", atOnce, len(got), len(want))
		}
	}
}

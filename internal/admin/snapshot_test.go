package admin

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestReadersShareSnapshots(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const cost, length = 20 * time.Millisecond, time.Minute
		var taken atomic.Int64
		shots := &snapshots{take: func() Status {
			taken.Add(1)
			time.Sleep(cost)
			return Status{}
		}}
		var readers sync.WaitGroup
		for i := range 50 {
			readers.Go(func() {
				for start := time.Now(); time.Since(start) < length; time.Sleep(time.Duration(i) * time.Millisecond) {
					asked := time.Now()
					if shot, err := shots.get(t.Context(), 0); err != nil || shot.at.Before(asked) {
						t.Errorf("got %+v, %v at %v", shot, err, asked)
					}
				}
			})
		}
		readers.Wait()
		if share := float64(taken.Load()) * cost.Seconds() / length.Seconds(); share > 0.021 {
			t.Errorf("snapshots took %.3f of the time", share)
		}
	})
}

// thawing is a gateway that is frozen until its channel is closed.
type thawing struct {
	Gateway
	next chan Status
}

func (g thawing) Status() Status { return <-g.next }

func TestHealth(t *testing.T) {
	for want, status := range map[string]Status{
		"503 .*has stopped":     {Stopped: "why"},
		"503 .*missing or down": {Interfaces: []Interface{{"a", Missing}, {"b", Down}}},
		"200 .*ok":              {Interfaces: []Interface{{"a", Missing}, {"b", Up}}, PassThrough: true, ReloadError: "bad"},
	} {
		_, addr := serveWith(t, &fake{status: status}, Options{})
		if got := ask(t, addr, "GET /healthz"); !regexp.MustCompile(want).MatchString(fmt.Sprint(got.code, " ", got.body)) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}

func TestAFrozenFrontIsUnhealthyUntilItThaws(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gateway := thawing{next: make(chan Status)}
		p := servePipes(t, gateway)
		if got := p.get("/healthz"); !strings.Contains(got, " 503 ") || !strings.Contains(got, "does not answer") {
			t.Errorf("got %s", got)
		}
		close(gateway.next)
		if got := p.get("/healthz"); !strings.Contains(got, " 200 ") {
			t.Errorf("got %s", got)
		}
	})
}

func TestHistoryFollowsTheUplink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, h := time.Now(), newHistory()
		go h.follow(t.Context(), &snapshots{take: func() Status {
			seconds := uint64(time.Since(start).Seconds())
			return Status{BytesWithoutCache: 1000 * seconds, Traffic: Traffic{BytesFetched: 50 * seconds}}
		}})
		time.Sleep(11*time.Minute + time.Second)
		for span, want := range map[string]int{"10m": 300, "24h": 6, "30d": 1} {
			past, _ := h.over(span)
			if len(past.Samples) != want || past.Samples[want-1].Time != start.Unix()+660 {
				t.Fatalf("%s: got %+v, want %d samples", span, past, want)
			}
			for _, s := range past.Samples {
				if s.WithoutCache != 1000 || s.WithCache != 50 {
					t.Fatalf("%s: got %+v", span, s)
				}
			}
		}
	})
}

func TestHistoryIsBounded(t *testing.T) {
	h := newHistory()
	for minute := range int64(40 * 24 * 60) {
		h.add(reading{at: time.Unix(60*minute, 0), with: uint64(minute % 7)})
	}
	for span, want := range map[string]int{"10m": 301, "24h": 721, "30d": 721} {
		past, _ := h.over(span)
		if len(past.Samples) < want-1 || len(past.Samples) > want {
			t.Errorf("%s has %d samples", span, len(past.Samples))
		}
		for _, s := range past.Samples {
			if s.WithCache > 1 {
				t.Fatalf("a counter that fell became %+v", s)
			}
		}
	}
}

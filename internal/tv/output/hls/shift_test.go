package hls

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func (r *rig) unix(second int64) int64 { return r.began.Unix() + second }

func TestAShiftSlides(t *testing.T) {
	b := video(every(25), steady)
	run(t, b, func(r *rig) {
		r.record(41 * time.Second)
		p := r.play(Playlist+"?shift=30s", 40*time.Second)
		p.wantSource(b, 10*rate)
		// ffmpeg begins three segments from the end.
		if first := frames(r.body(p.last.entries[0].name))[0]; first != 50*rate || len(p.last.entries) != 3 || r.opened.Load() != 1 || r.open.Load() != 1 {
			r.Errorf("the last playlist begins with frame %d: %+v", first, p.last)
		}
	})
}

func TestAShortShiftIsNearlyLive(t *testing.T) {
	b := video(every(25), steady)
	run(t, b, func(r *rig) {
		r.record(1500 * time.Millisecond)
		r.play(Playlist+"?shift=1", 20*time.Second).wantSource(b, 0)
	})
}

func TestAShiftGoesAcrossAnOutage(t *testing.T) {
	run(t, outage(video(every(25), steady), 500, 750), func(r *rig) {
		r.record(45 * time.Second)
		if p := r.play(Playlist+"?shift=40s", 40*time.Second); p.breaks() != 1 || frames(p.bodies[0])[0] != 4*rate {
			r.Errorf("got %+v", p.entries)
		}
	})
}

func TestAStretchThatIsOverIsClosedAndOpensNoUpstream(t *testing.T) {
	b := video(every(25), steady)
	run(t, b, func(r *rig) {
		r.record(30 * time.Second)
		time.Sleep(time.Minute)
		for _, query := range []string{
			fmt.Sprintf("playseek=%d-%d", r.unix(11), r.unix(19)),
			"PlaySeek=20000101000011-20000101000019",
			fmt.Sprintf("utc=%d&lutc=%d&utcend=%d", r.unix(11), r.unix(90), r.unix(19)),
		} {
			p := r.play(Playlist+"?"+query, time.Minute)
			if p.wantSource(b, 10*rate); !p.last.ended || len(p.entries) != 5 || r.opened.Load() != 1 {
				r.Errorf("%s: got %+v", query, p.last)
			}
		}
	})
}

func TestAStretchThatHasJustEndedIsWhole(t *testing.T) {
	run(t, video(every(100), steady), func(r *rig) {
		r.record(9 * time.Second)
		if l := r.list(fmt.Sprintf("%s?playseek=%d-%d", Playlist, r.unix(1), r.unix(9))); !l.ended || len(l.entries) != 3 {
			r.Errorf("got %+v", l)
		}
	})
}

func TestAStretchThatGoesOnIsRedirected(t *testing.T) {
	b := video(every(25), steady)
	for query, want := range map[string]struct {
		from  int
		ended bool
	}{
		"start=programme":                        {0, false},
		"playseek=20000101000011-":               {10, false},
		"utc=946684811&lutc=946684830":           {10, false},
		"playseek=20000101000011-20000101000039": {10, true},
	} {
		run(t, b, func(r *rig) {
			r.record(30 * time.Second)
			w := r.get(Playlist + "?" + query)
			if w.Code != http.StatusFound {
				r.Fatalf("%s: got %d %q", query, w.Code, w.Body)
			}
			p := r.play(w.Header().Get("Location"), 40*time.Second)
			if p.wantSource(b, want.from*rate); p.last.ended != want.ended || want.ended && len(p.entries) != 15 {
				r.Errorf("%s: got %+v", query, p.entries)
			}
		})
	}
}

func TestWhatIsNotHeldIsRefused(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		want := func(query string, status int, words string) {
			if w := r.get(Playlist + "?" + query); w.Code != status || !strings.Contains(w.Body.String(), words) {
				r.Errorf("%s: got %d %q", query, w.Code, w.Body)
			}
		}
		time.Sleep(time.Minute)
		want("shift=30s", http.StatusNotFound, "nothing")
		if r.opened.Load() != 0 {
			r.Error("a refusal has opened the upstream")
		}
		r.record(30 * time.Second)
		for _, query := range []string{"shift=1m", "start=programme", "playseek=20000101000000-20000101000030", "utc=946684801&lutc=946684890"} {
			want(query, http.StatusNotFound, "between 2000-01-01T00:01:00Z and 2000-01-01T00:01:")
		}
		want("playseek=20000101010000-", http.StatusNotFound, "yet to come")
		want("shift=soon", http.StatusBadRequest, "soon")
		want("shift=5s&utc=946684801", http.StatusBadRequest, "give one")
		want("shift=5s&slwcache_until=x", http.StatusBadRequest, "Unix seconds")
	})
}

func TestAShiftedViewerIsNotMovedToLiveByAPurge(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		r.record(25 * time.Second)
		r.play(Playlist+"?shift=20s", 4*time.Second)
		r.tuner.Purge("one")
		time.Sleep(4 * time.Second)
		if w := r.get(Playlist + "?shift=20s"); w.Code != http.StatusNotFound {
			r.Errorf("got %d %q", w.Code, w.Body)
		}
	})
}

func TestTheViewerOfAClosedPlaylistKeepsWhatItHasYetToPlay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, video(every(25), steady), 2<<20)
		r.record(20 * time.Second)
		l := r.list(fmt.Sprintf("%s?playseek=%d-%d", Playlist, r.unix(2), r.unix(18)))
		time.Sleep(15 * time.Second)
		v, _ := r.channel("two").Watch(netip.Addr{})
		defer v.Close()
		time.Sleep(time.Minute)
		if i := slices.IndexFunc(l.entries, func(e entry) bool { return r.get(e.name).Code != http.StatusOK }); i >= 0 {
			t.Errorf("segment %d has gone", i)
		}
		if stats := r.tuner.Stats()[1]; stats.BytesHeld >= int64(stats.BytesFetched) {
			t.Errorf("memory was never short: %+v", stats)
		}
	})
}

func TestAnOldRecordingIsCutAtItsKeyFrames(t *testing.T) {
	run(t, video(every(150), steady), func(r *rig) {
		r.record(10 * time.Second)
		time.Sleep(10 * time.Minute)
		if l := r.list(fmt.Sprintf("%s?playseek=%d-%d", Playlist, r.unix(1), r.unix(11))); l.target != 6*time.Second || len(l.entries) != 2 {
			r.Errorf("got %+v", l)
		}
	})
}

package hls

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/audio"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/web/server"
)

func TestAColdChannelPlaysWithAnyGOP(t *testing.T) {
	for _, c := range []struct{ gop, target, wait int }{{1, 2, 4}, {12, 2, 4}, {25, 2, 5}, {51, 2, 5}, {100, 4, 7}, {250, 10, 12}} {
		t.Run(fmt.Sprint(c.gop), func(t *testing.T) {
			b := video(every(c.gop), steady)
			run(t, b, func(r *rig) {
				p := r.play(Playlist, 0)
				if waited := time.Since(r.began); waited > time.Duration(c.wait)*time.Second || p.last.target != time.Duration(c.target)*time.Second {
					r.Errorf("waited %v for a target of %v", waited, p.last.target)
				}
				p.playOn(40 * time.Second)
				p.wantSource(b, 0)
				for _, body := range p.bodies {
					if frames(body)[0]%c.gop != 0 {
						r.Errorf("a segment begins with frame %d", frames(body)[0])
					}
				}
				synctest.Wait() // a segment may be ending at this instant
				own, other := r.list(Playlist), r.list(Playlist, "User-Agent", "another")
				if !slices.Equal(other.entries, own.entries) || p.breaks() != 0 || r.opened.Load() != 1 || r.tuner.Stats()[0].Viewers != 2 {
					r.Errorf("another viewer has %+v, not %+v; %+v", other, own, r.tuner.Stats())
				}
				time.Sleep(15 * time.Second)
				if r.open.Load() != 0 {
					r.Error("the upstream is still open")
				}
			})
		})
	}
}

func TestALongerGOPIsSplitAndTheTargetStays(t *testing.T) {
	b := video(func(n int) bool { return n%250 == 0 || (n < 250 || n > 1000) && n%25 == 0 }, steady)
	run(t, b, func(r *rig) {
		p := r.play(Playlist, 0)
		for r.frame() < 1200 {
			p.playOn(time.Second)
			if behind := r.frame() - frames(p.bodies[len(p.bodies)-1])[0]; behind > 5*rate {
				r.Fatalf("the playlist is %d frames behind", behind)
			}
			if first := frames(r.body(p.last.entries[0].name))[0]; first%250 != 0 && first > 250 && first < 1000 {
				r.Fatalf("the playlist begins with frame %d, which is no key frame", first)
			}
		}
		p.wantSource(b, 0)
	})
}

func TestWrapsAreNoDiscontinuityAndLeapsAreOne(t *testing.T) {
	leap := func(at, by int) func(int) int {
		return func(n int) int { return 100_000 + n + min(n/at, 1)*by }
	}
	for name, c := range map[string]struct {
		clock  func(int) int
		breaks int
	}{
		"wrap":    {func(n int) int { return n + 1<<33/3600 - 260 }, 0},
		"forward": {leap(250, 90_000), 1}, "back": {leap(250, -100), 1}, "in a GOP": {leap(260, 90_000), 1},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, video(every(25), c.clock), func(r *rig) {
				p := r.play(Playlist, 20*time.Second)
				for i, body := range p.bodies {
					if want := time.Duration(len(frames(body))) * tslab.FrameTime; (p.entries[i].duration - want).Abs() > tslab.FrameTime+time.Millisecond {
						r.Errorf("segment %d lasts %v, not %v", i, p.entries[i].duration, want)
					}
				}
				for i, body := range p.bodies {
					if all := frames(body); name != "wrap" && all[len(all)-1]-all[0] != len(all)-1 {
						r.Errorf("segment %d has a leap in it: %v", i, all)
					}
				}
				if p.breaks() != c.breaks {
					r.Errorf("got %+v", p.entries)
				}
			})
		})
	}
}

func TestAWholePictureBeforeAnOutageStays(t *testing.T) {
	b := video(every(25), steady)
	run(t, outage(func(n int) []byte {
		data := b(n)
		last := data[len(data)-mpegts.PacketSize:]
		last[3], last[4], last[5] = last[3]|0x20, 1, 0
		return data
	}, 110, 1<<30), func(r *rig) {
		if all := frames(bytes.Join(r.play(Playlist, 10*time.Second).bodies, nil)); len(all) != 110 {
			r.Errorf("got the frames %v", all)
		}
	})
}

func outage(b broadcast, from, to int) broadcast {
	return func(n int) []byte {
		if n >= from && n < to {
			return nil
		}
		return b(n)
	}
}

func TestAPlayerGoesOnAfterAnOutage(t *testing.T) {
	run(t, outage(video(every(25), steady), 260, 760), func(r *rig) {
		p := r.play(Playlist, 60*time.Second)
		i := slices.IndexFunc(p.entries, func(e entry) bool { return e.breaks > 0 })
		before, first := frames(p.bodies[i-1]), frames(p.bodies[i])[0]
		date, _ := time.Parse(time.RFC3339, p.entries[i].date)
		if p.breaks() != 1 || p.last.entries[0].breaks != 1 || before[len(before)-1] != 258 || first%25 != 0 || date.Sub(r.began).Round(time.Second) != time.Duration(first)*tslab.FrameTime {
			r.Errorf("frame %d follows %v in %+v", first, before, p.entries)
		}
	})
}

func TestADeadSourceIsAnError(t *testing.T) {
	run(t, outage(video(every(25), steady), 250, 1<<30), func(r *rig) {
		r.play(Playlist, time.Minute)
		time.Sleep(10 * time.Second)
		if w := r.get(Playlist); w.Code != http.StatusBadGateway || !strings.Contains(w.Body.String(), "off the air") {
			r.Errorf("got %d %q", w.Code, w.Body)
		}
	})
}

func TestAnEarlierViewingIsNotLive(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		old := r.play(Playlist, 5*time.Second)
		time.Sleep(30 * time.Second)
		now := r.frame()
		p := r.play(Playlist, 5*time.Second)
		if frames(p.bodies[0])[0] < now || p.entries[0].sequence <= old.entries[len(old.entries)-1].sequence || p.entries[0].breaks != 1 {
			r.Errorf("%+v follows %+v", p.entries, old.entries)
		}
	})
}

func TestAWarmChannelAnswersAtOnce(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		r.record(20 * time.Second)
		if l := r.list(Playlist); len(l.entries) != liveListed || time.Since(r.began) != 20*time.Second {
			r.Errorf("got %+v after %v", l, time.Since(r.began))
		}
	})
}

func TestANameNeverMeansOtherBytes(t *testing.T) {
	b := video(every(25), steady)
	var old entry
	run(t, b, func(r *rig) {
		p := r.play(Playlist, 10*time.Second)
		old = p.entries[0]
		r.tuner.Purge("one")
		if w := r.get(old.name); w.Code != http.StatusNotFound {
			r.Errorf("a purged segment is %d", w.Code)
		}
		if l := r.list(Playlist); l.entries[0].sequence <= p.entries[len(p.entries)-1].sequence {
			r.Errorf("after a purge: %+v", l)
		}
	})
	run(t, b, func(r *rig) { // at the same time of day
		name := r.list(Playlist).entries[0].name
		for _, name := range []string{old.name, "0.ts", "-", name + "x", strings.Replace(name, "-", "-0", 1), "/two/" + name} {
			if w := r.get(name); w.Code != http.StatusNotFound {
				r.Errorf("%s is %d", name, w.Code)
			}
		}
	})
}

func TestASourceThatPausesInAKeyFrameRepeatsNoByte(t *testing.T) {
	whole := video(every(25), steady)
	const early = 2*mpegts.PacketSize + 200 // the tables, and not yet the slice
	run(t, func(n int) []byte {
		if n%25 != 10 {
			return []byte{}
		}
		return whole.span(n-10, n+16)[min(n/25, 1)*early : len(whole.span(n-10, n+15))+early]
	}, func(r *rig) { r.play(Playlist, 10*time.Second).wantSource(whole, 0) })
}

func TestAScrambledStreamIsCutByTime(t *testing.T) {
	b := broadcast(func(n int) []byte { return tslab.Signal{Coding: mpegts.H264, Scrambled: true}.Frames(n, n+1) })
	run(t, b, func(r *rig) {
		p := r.play(Playlist, 15*time.Second)
		if got := withoutTables(bytes.Join(p.bodies, nil)); len(p.bodies) < 5 || !bytes.Contains(withoutTables(b.span(0, r.frame())), got) || p.breaks() != 0 {
			r.Errorf("got %+v", p.entries)
		}
	})
}

func TestRadioIsPackedAudio(t *testing.T) {
	b := broadcast(func(n int) []byte { return tslab.Audio(0, 5)[n%3*640:][:640] })
	run(t, b, func(r *rig) {
		p := r.play(Playlist, 15*time.Second)
		var sound []byte
		for i, body := range p.bodies {
			tag := body[:audio.Tag(body)]
			played := time.Duration(len(sound)/tslab.AudioFrameBytes) * tslab.AudioFrameTime
			if !bytes.Contains(tag, []byte("transportStreamTimestamp\x00")) || binary.BigEndian.Uint64(tag[len(tag)-8:]) != uint64(played.Milliseconds()*90) ||
				(len(body)-len(tag))%tslab.AudioFrameBytes != 0 || !strings.HasSuffix(p.entries[i].name, ".mp3") {
				r.Fatalf("%+v begins with %q after %v", p.entries[i], tag, played)
			}
			sound = append(sound, body[len(tag):]...)
		}
		if len(p.bodies) < 5 || !bytes.HasPrefix(b.span(0, r.frame()), sound) {
			r.Errorf("%d segments are not the source", len(p.bodies))
		}
	})
}

func TestRanges(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		name := r.list(Playlist).entries[1].name
		whole := r.body(name)
		n := len(whole)
		for spec, want := range map[string][]byte{
			"0-": whole, "0-0": whole[:1], "375-376": whole[375:377], "376-": whole[376:], "100-50000": whole[100:50001], "-10": whole[n-10:], "0-1,5-6": whole,
		} {
			if !bytes.Equal(r.body(name, "Range", "bytes="+spec), want) {
				r.Errorf("bytes=%s are wrong", spec)
			}
		}
		if w := r.get(name, "Range", fmt.Sprintf("bytes=%d-", n)); w.Code != http.StatusRequestedRangeNotSatisfiable {
			r.Errorf("a range past the end is %d", w.Code)
		}
		w := &bodyCounter{ResponseRecorder: httptest.NewRecorder()}
		r.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/one/"+name, nil))
		if w.uncopied != int64(n-2*mpegts.PacketSize) {
			r.Errorf("%d of %d bytes can be sent without a copy", w.uncopied, n)
		}
	})
}

type bodyCounter struct {
	*httptest.ResponseRecorder
	uncopied int64
}

func (w *bodyCounter) ReadFrom(r io.Reader) (int64, error) {
	if limited, ok := r.(*io.LimitedReader); ok {
		if _, ok := limited.R.(server.Body); ok {
			w.uncopied += limited.N
		}
	}
	return io.Copy(w.ResponseRecorder, r)
}

func TestAViewerCanChangeChannelAtTheLimitButCutsNobody(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		p := r.play(Playlist, 0)
		refused := make(chan int, 1)
		go func() { refused <- r.get("/two/" + Playlist).Code }()
		p.playOn(10 * time.Second)
		if code := <-refused; code != http.StatusServiceUnavailable || p.breaks() != 0 {
			r.Errorf("a second channel is %d", code)
		}
		r.list("/two/" + Playlist)
	})
}

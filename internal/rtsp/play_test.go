package rtsp_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/rtsp"
	"slwcache/internal/testenv"
)

func TestEveryCodecPlaysLiveAndShifted(t *testing.T) {
	t.Parallel()
	for name, codec := range map[string]rtsplab.Codec{"H.264": rtsplab.H264, "H.265": rtsplab.H265, "MPEG-TS": rtsplab.MPEGTS} {
		t.Run(name, func(t *testing.T) {
			bothTransports(t, func(w *world) {
				r := w.rig(tv{Codec: codec}, options{})
				time.Sleep(frames(2)) // join in the middle of a group
				live := r.open("").play()
				live.startsAt(r.origin.now(), r.origin.now())
				live.playsOn(75)
				for _, back := range []int{50, 51, 52, 53} {
					before := r.origin.now()
					shifted := r.open(fmt.Sprint("?shift=", frames(back))).play()
					shifted.startsAt(before-back, r.origin.now()-back)
					time.Sleep(frames(10))
					if got := shifted.last().frame - shifted.first().frame; got < 9 || got > 11 {
						w.Fatalf("%d frames came in the time of 10", got)
					}
					shifted.playsOn(10)
				}
			})
		})
	}
}

func TestUnknownPayloadIsRelayed(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{Codec: rtsplab.Unknown}, options{})
		live := r.open("").play()
		live.playsOn(40)
		live.continuous()
	})
}

func TestStartOfProgramme(t *testing.T) {
	bothTransports(t, func(w *world) {
		o := w.origin(tv{})
		start := o.Due(62)
		r := w.proxy(o, options{programme: func(_ string, at time.Time) (time.Time, time.Time) {
			if at.Before(start) {
				return start.Add(-time.Hour), start
			}
			return start, start.Add(time.Hour)
		}})
		first := r.record(120)
		over := r.open("?start=programme").play()
		over.startsAt(62, 62)
		over.playsOn(10)
		// Playback runs on from one programme into the next.
		r.open("").play(r.clock(first + group)).playsOn(80)
	})
}

func TestPlayseekSharesOneWindowAndEnds(t *testing.T) {
	bothTransports(t, func(w *world) {
		zone := time.FixedZone("", 8*3600)
		r := w.rig(tv{}, options{Config: rtsp.Config{Zone: zone}})
		from := r.origin.Due(r.record(130) + group).Truncate(time.Second).Add(time.Second)
		to := from.Add(3 * time.Second)
		for _, start := range []time.Time{from, from.Add(2 * time.Second)} {
			const layout = "20060102150405"
			got := r.open("?playseek=" + start.In(zone).Format(layout) + "-" + to.In(zone).Format(layout)).play()
			got.startsAt(r.origin.FrameAt(start), r.origin.FrameAt(start))
			testenv.Eventually(w, "the range ends", got.ended)
			end := r.origin.FrameAt(to)
			got.reach(end - slack)
			if last := got.last().frame; last > end {
				w.Errorf("ends at frame %d, want %d", last, end)
			}
		}
		if n := r.origin.Sessions(); n != 1 {
			w.Errorf("%d upstream sessions", n)
		}
	})
}

func TestSeeksAreContinuous(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		first := r.record(100)
		before := r.origin.now()
		v := r.open("?shift=3s")
		v.play("range: npt=0.000-").playsOn(5)
		low, high := before-75, before-75
		seek := func(header string, low, high int) {
			w.Helper()
			got := v.play(header)
			got.startsAt(low, high)
			got.playsOn(8)
			if unit, _, _ := strings.Cut(header[len("range: "):], "="); !strings.HasPrefix(fmt.Sprint(got.res.Header["Range"]), "["+unit) {
				w.Errorf("%s is answered with Range %v", header, got.res.Header["Range"])
			}
		}
		seek("range: npt=2-", low+50, high+50)
		seek(r.clock(first+17), first+17, first+17)
		seek("range: npt=now-", r.origin.now(), r.origin.now()+slack)
		v.expect(200, "PAUSE")
		seek("range: npt=0:00:00-", low, high)
		v.continuous()
	})
}

func TestPauseAndResume(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		v := r.open("")
		live := v.play()
		live.frames(12)
		v.expect(200, "PAUSE")
		paused := r.origin.now()
		time.Sleep(2 * time.Second)
		last := live.last().frame
		if last > paused {
			w.Fatalf("paused at frame %d, yet frame %d came", paused, last)
		}
		resumed := v.play()
		if f := resumed.first().frame; f%group != 0 || f > last+1 || f < last-group {
			w.Fatalf("paused after frame %d, resumed at %d", last, f)
		}
		resumed.playsOn(60)
		v.continuous()
		v.expect(200, "TEARDOWN")
		testenv.Eventually(w, "the session has gone", func() bool { return r.Stats().Sessions == 0 })
	})
}

func TestScale(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		first := r.record(110)
		v := r.open("")
		for _, c := range []struct {
			scale float64
			from  int
		}{{2, 15}, {-2, 90}, {0.5, 30}} {
			got := v.play(r.clock(first+c.from), fmt.Sprint("scale: ", c.scale))
			got.startsAt(first+c.from, first+c.from)
			if h := got.res.Header["Scale"]; len(h) != 1 || !strings.HasPrefix(h[0], fmt.Sprint(c.scale)) {
				w.Errorf("Scale %v is answered with %v", c.scale, h)
			}
			f := got.frames(8)
			speed := float64((f[7].frame-f[0].frame)*frameTicks) / float64(f[7].Timestamp-f[0].Timestamp)
			if math.Abs(speed/c.scale-1) > 0.25 {
				w.Errorf("Scale %v plays at %.2f", c.scale, speed)
			}
			for i, p := range f[1:] {
				if p.frame%group != 0 && p.frame != f[i].frame+1 {
					w.Errorf("Scale %v: frame %d cannot be decoded after %d", c.scale, p.frame, f[i].frame)
				}
			}
		}
		v.play("scale: 1").playsOn(10)
		v.continuous()
	})
}

func TestScaleStopsAtTheEdges(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		first := r.record(60)
		for _, scale := range []string{"8", "-8", "2"} {
			got := r.open("").play(r.clock(first+30), "scale: "+scale)
			testenv.Eventually(w, "play is normal after Scale "+scale, func() bool { return got.last().frame%group != 0 && got.last().frame > first+40 })
			if scale != "-8" {
				got.reach(r.origin.now() + 40)
			}
			got.continuous()
		}
	})
}

func TestBackwardRangeEnds(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		v := r.open("")
		first := v.play().frames(110)[0].frame
		got := v.play("range: npt=4-2", "scale: -2")
		testenv.Eventually(w, "the range ends", got.ended)
		if last := got.last().frame; last < first+50-group-slack || last%group != 0 {
			w.Errorf("ends at frame %d, want %d", last, first+50)
		}
		v.expect(457, "PLAY", "range: npt=3-1")
	})
}

// Players align sound and picture by the sender reports (RFC 3550, 6.4.1).
func TestSenderReportsAgreeWithThePackets(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		first := r.record(60)
		v := r.open("")
		v.play().frames(10)
		got := v.play(r.clock(first + 20))
		frame := got.frames(10)[9].frame
		old := [2]int{len(v.track(0).reports), len(v.track(1).reports)}
		var shown [2]float64
		for i, rate := range []float64{90000, 48000} {
			testenv.Eventually(w, "a sender report comes", func() bool { return len(v.track(i).reports) > old[i] })
			report := v.track(i).reports[old[i]]
			testenv.Eventually(w, "the packets that it counts have come", func() bool { return len(v.track(i).packets) >= int(report.PacketCount) })
			packets, octets := v.track(i).packets[:report.PacketCount], 0
			for _, p := range packets {
				octets += len(p.Payload)
			}
			last := packets[len(packets)-1]
			if report.SSRC != last.SSRC || v.ssrc[i] != nil && *v.ssrc[i] != last.SSRC || int(report.OctetCount) != octets ||
				math.Abs(float64(int32(report.RTPTime-last.Timestamp))) > rate*slack*frameTime.Seconds() {
				w.Errorf("track %d: %+v follows %d octets and %+v", i, report, octets, last.Header)
			}
			p := packets[slices.IndexFunc(packets, func(p packet) bool { return p.frame == frame })]
			shown[i] = float64(report.NTPTime)/(1<<32) + float64(int32(p.Timestamp-report.RTPTime))/rate
		}
		if off := shown[0] - shown[1]; math.Abs(off) > 0.01 {
			w.Errorf("picture and sound are %.3f s apart", off)
		}
	})
}

func TestTenShiftsMakeOneUpstreamSession(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		r.record(100)
		var runs []run
		for back := 8; back <= 80; back += 8 {
			before := r.origin.now()
			got := r.open(fmt.Sprint("?shift=", frames(back))).play()
			got.startsAt(before-back, r.origin.now()-back)
			runs = append(runs, got)
		}
		for _, got := range runs {
			got.playsOn(25)
		}
		s := r.Stats()
		if r.origin.Sessions() != 1 || s.Upstream != 1 || s.Sessions != 11 || s.Hits != 10 || s.Misses != 1 || s.BytesServed <= s.BytesFetched {
			w.Errorf("the origin saw %d PLAYs; %+v", r.origin.Sessions(), s)
		}
	})
}

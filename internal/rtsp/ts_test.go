package rtsp_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	demux "github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/testenv"
)

const tapeMemory = 32 << 20

func bothStations(t *testing.T, test func(w *world, s *station)) {
	type kind struct{ tuned, udp bool }
	each(t, map[string]kind{"tuner/TCP": {true, false}, "tuner/UDP": {true, true}, "origin/TCP": {}, "origin/UDP": {udp: true}}, func(w *world, k kind) {
		if w.udp = k.udp; k.tuned {
			test(w, w.tunedStation(nil, tapeMemory))
		} else {
			test(w, w.proxiedStation())
		}
	})
}

func TestTimestampsInsideMPEGTSDoNotLeap(t *testing.T) {
	bothStations(t, func(w *world, s *station) {
		b := s.watch("").playFor(5*time.Second + 13*time.Millisecond)
		paused := s.now()
		before := len(b.received())
		if b.expect(200, "PAUSE"); len(b.received()) != before {
			w.Error("packets come before the answer to PAUSE, where ffmpeg drops them")
		}
		time.Sleep(3 * time.Second)
		b.playFor(time.Second + 7*time.Millisecond)
		b.playFor(time.Second, "range: npt=1-")
		b.playFor(time.Second, "range: clock="+s.start.Add(frames(152)).UTC().Format("20060102T150405.000Z-"))
		live := s.now()
		b.playFor(time.Second, "range: npt=now-")
		shown := b.pictures(0)
		if len(shown) == 4 { // it paused just before a key frame
			shown = slices.Insert(shown, 1, stretch{first: paused})
		}
		if len(shown) != 5 || !near(shown[1].first, paused-group) && !near(shown[1].first, paused) || !near(shown[2].first, shown[0].first+25) ||
			!near(shown[3].first, 152) || !near(shown[4].first, live) {
			w.Errorf("it shows %v; it paused at %d, and went live at %d", shown, paused, live)
		}
	})
}

func TestAHoleIsSplicedForLiveAndShiftedViewers(t *testing.T) {
	bothTransports(t, func(w *world) {
		s := w.tunedStation(nil, tapeMemory)
		live := s.watch("").playFor(2 * time.Second)
		lost := s.now()
		s.down.Store(true)
		time.Sleep(4 * time.Second)
		s.down.Store(false)
		time.Sleep(8 * time.Second)
		for _, b := range []*box{live, s.watch("?shift=13s").playFor(3 * time.Second)} {
			if shown := b.pictures(1); len(shown) != 2 || !near(shown[0].last, lost) || shown[1].first < lost+100 {
				w.Errorf("it shows %v", shown)
			}
		}
	})
}

func TestATunersChannelIsItsSourcesBytesAtAnEvenPace(t *testing.T) {
	bothTransports(t, func(w *world) {
		s := w.tunedStation(w.origin(tv{}), tapeMemory)
		first := s.watch("")
		if n := s.dials.Load(); n != 0 {
			w.Errorf("%d connections before PLAY", n)
		}
		first.playFor(2 * time.Second)
		joined := s.now()
		second := s.watch("").playFor(2 * time.Second)
		s.rig.open("").play().playsOn(5) // and the origin's channels are there too
		for _, b := range []*box{first, second} {
			got := b.received()
			s.mu.Lock()
			own := bytes.Contains(s.aired.Bytes(), got[2*mpegts.PacketSize:])
			s.mu.Unlock()
			if shown := b.pictures(0); !own || (*mpegts.Packet)(got).PID() != mpegts.PAT || len(shown) != 1 || !near(shown[0].last, s.now()-group) {
				w.Errorf("it shows %v at %d; the source's bytes: %v", shown, s.now(), own)
			}
		}
		second.mu.Lock()
		burst := slices.Max(slices.Collect(maps.Values(second.arrivals)))
		second.mu.Unlock()
		if from := second.pictures(0)[0].first; !near(from, joined) || w.udp && burst > 3 {
			w.Errorf("it joined at %d and starts at %d, with up to %d datagrams at once", joined, from, burst)
		}
		first.Close()
		second.Close()
		time.Sleep(15 * time.Second)
		if dials, open := s.dials.Load(), s.open.Load(); dials != 1 || open != 0 {
			w.Errorf("%d connections, of which %d are open", dials, open)
		}
	})
}

func TestATunersPastIsPlayedOrRefused(t *testing.T) {
	virtual(t, func(w *world) {
		s := w.tunedStation(nil, tapeMemory)
		for _, query := range []string{"?shift=1m", "?start=programme"} {
			s.watch(query).expect(457, "PLAY")
		}
		live := s.watch("").playFor(10 * time.Second)
		live.expect(457, "PLAY", "range: npt=60-")
		s.watch("?shift=1m").expect(457, "PLAY")
		if now, from := s.now(), s.watch("?shift=6s").playFor(time.Second).pictures(0)[0].first; !near(from, now-150) {
			w.Errorf("6 s before frame %d is frame %d", now, from)
		}
		part := s.watch(fmt.Sprintf("?playseek=%d-%d", s.start.Unix()+2, s.start.Unix()+4)).playFor(3 * time.Second)
		if shown := part.pictures(0); !near(shown[0].first, 50) || !near(shown[0].last, 100) || !part.ended() {
			w.Errorf("it shows %v; ended: %v", shown, part.ended())
		}
		if shown := live.pictures(0); len(shown) != 1 || s.dials.Load() != 1 {
			w.Errorf("it shows %v, from %d connections", shown, s.dials.Load())
		}
		s.box("/tv/unlisted").expect(404, "DESCRIBE")
		s.box("/tv/broken").offer("RTP/AVP/TCP").expect(502, "PLAY")
		for _, cause := range []string{"what is held lies between", "no such channel", "the provider says 403"} {
			if s.log.count(cause) == 0 {
				w.Errorf("the log lacks %q", cause)
			}
		}
		if sdp := s.box(s.path).expect(200, "DESCRIBE").Body; strings.Contains(string(sdp), "\nb=c") {
			w.Errorf("the channel's name has made a line of its own:\n%s", sdp)
		}
	})
}

func TestRadioIsSentAsMPEGTS(t *testing.T) {
	virtual(t, func(w *world) {
		b := w.tunedStation(nil, tapeMemory).box("/tv/radio").offer("RTP/AVP/TCP").playFor(4 * time.Second)
		b.playFor(time.Second, "range: npt=1.5-")
		reader := demux.Reader{R: bytes.NewReader(b.received())}
		w.must(reader.Initialize())
		var heard []byte
		var stamps []int64
		reader.OnDataMPEG1Audio(reader.Tracks()[0], func(pts int64, frames [][]byte) error {
			heard, stamps = append(heard, slices.Concat(frames...)...), append(stamps, pts)
			return nil
		})
		readAll(&reader)
		if n := len(stamps); n < 190 || n > 215 || !bytes.Contains(tslab.Audio(0, 200), heard[:150*tslab.AudioFrameBytes]) {
			w.Errorf("%d frames in 5 s, or they are not the station's", n)
		}
		for i := 1; i < len(stamps); i++ {
			if step := stamps[i] - stamps[i-1]; step <= 0 || step > 2*frameTicks {
				w.Errorf("frame %d is %d ticks after the last", i, step)
			}
		}
	})
}

func TestAPauseLastsWhileItsPositionIsHeld(t *testing.T) {
	bothTransports(t, func(w *world) {
		s := w.tunedStation(nil, 2<<20) // under 40 s
		s.watch("").playFor(time.Second).expect(200, "PAUSE")
		time.Sleep(61 * time.Second)
		testenv.Eventually(w, "the session and its upstream have gone", func() bool { return s.Stats().Sessions == 0 && s.open.Load() == 0 })
	})
}

func TestATunersChannelIsWoundByItsKeyFrames(t *testing.T) {
	virtual(t, func(w *world) {
		s := w.tunedStation(nil, tapeMemory)
		b := s.watch("").playFor(12 * time.Second)
		turned := s.now()
		b.wound = true
		b.playFor(2*time.Second, "scale: -4")
		back := b.pictures(0)
		b.playFor(5*time.Second, "scale: 8")
		shown := b.pictures(0)
		if last := back[len(back)-1]; len(back) < 10 || last.first != last.last || !near(last.first, turned-185) {
			w.Errorf("backwards from %d it shows %v", turned, back)
		}
		if last := shown[len(shown)-1]; len(shown) < len(back)+8 || last.last-last.first < 50 || !near(last.last, s.now()-group) {
			w.Errorf("forwards to %d it shows %v", s.now(), shown[len(back):])
		}
		if got := b.expect(200, "PLAY", "scale: 0.5").Header["Scale"]; got[0] != "1" {
			w.Errorf("Scale: %v", got)
		}
	})
}

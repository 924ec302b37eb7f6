package players

import (
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"slwcache/internal/rtsp"
)

const (
	shift   = 8 * time.Second
	pause   = 6 * time.Second
	viewing = 3 * group // frames that a viewer watches
	leeway  = 2 * group // frames by which a position may be off on a busy machine
	// replayed is the most frames that a resumed player shows again. It is more than a
	// group, as a packet of MPEG-TS may hold the end of one and the start of the next.
	replayed = group + group/2
)

// viewer is one player on one transport, in front of the proxy.
type viewer struct {
	player
	channel        channel
	origin         *origin
	transport, url string
}

// The subtests mostly sleep, so they run at once, without t.Parallel's limit of one for each core.
func TestPlayersDecodeWhatTheSourceSent(t *testing.T) {
	players := []player{ffmpeg(t), gstreamer(t)}
	var all sync.WaitGroup
	for _, c := range channels {
		all.Go(func() { t.Run(c.name, func(t *testing.T) { watchChannel(t, c, players) }) })
	}
	all.Wait()
}

func watchChannel(t *testing.T, c channel, players []player) {
	o := broadcast(t, c)
	address := "rtsp://" + listen(t, o) + "/tv"

	// The first viewer opens the window and stays to the end.
	first := start(t, players[0].plain(c, "tcp", address))
	opened := first.awaitPictures(t, 1)[0].at

	var all sync.WaitGroup
	for _, p := range players {
		for _, transport := range []string{"tcp", "udp"} {
			v := viewer{p, c, o, transport, address}
			name := p.name + "/" + transport
			all.Go(func() {
				t.Run(name+"/live", func(t *testing.T) { v.play(t, "", 0) })
				time.Sleep(time.Until(opened.Add(shift)))
				t.Run(name+"/shifted", func(t *testing.T) { v.play(t, "?shift="+shift.String(), shift) })
			})
			all.Go(func() { t.Run(name+"/paused", v.pauseAndResume) })
		}
	}
	all.Wait()

	wantUnbroken(t, numbers(first.awaitPictures(t, 1)))
	if n := o.plays.Load(); n != 1 {
		t.Errorf("the origin served %d sessions, want 1 for all viewers", n)
	}
}

func listen(t *testing.T, o *origin) string {
	t.Helper()
	now := time.Now()
	proxy, err := rtsp.Listen("127.0.0.1:0", rtsp.Config{
		Origin: &url.URL{Scheme: "rtsp", Host: o.addr}, Memory: 32 << 20, Zone: time.UTC,
		Programme: func(string, time.Time) (start, end time.Time) { return now.Add(-time.Minute), now.Add(time.Hour) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { proxy.Close() })
	return proxy.Addr().String()
}

func (v viewer) play(t *testing.T, query string, back time.Duration) {
	p := start(t, v.plain(v.channel, v.transport, v.url+query))
	seen := p.awaitPictures(t, viewing)
	wantUnbroken(t, numbers(seen))
	v.wantStart(t, p, back)
	v.wantBehind(t, seen, back)
	if v.channel.sound {
		wantSoundOf(t, p)
	}
	wantNoComplaint(t, p)
}

func (v viewer) pauseAndResume(t *testing.T) {
	p := start(t, v.pausable(v.channel, v.transport, v.url))
	p.awaitPictures(t, group+group/2)
	p.pressPause(t)
	time.Sleep(pause)
	before := len(p.sightings())
	p.pressPause(t)
	seen := p.awaitPictures(t, viewing)

	v.wantStart(t, p, 0)
	if frames := numbers(seen); v.losesUnread {
		wantUnbroken(t, frames[:before])
		wantRecovery(t, frames, before)
	} else {
		wantUnbroken(t, withoutReplay(frames, before))
	}
	// A player that had only stopped reading would now race back to the live edge.
	v.wantBehind(t, seen[len(seen)-1:], pause)
	wantNoComplaint(t, p)
}

// withoutReplay removes the frames that a resumed player shows twice, as it starts again on the last key frame.
func withoutReplay(frames []int, resumed int) []int {
	for i := resumed; i < len(frames); i++ {
		if again := frames[i-1] + 1 - frames[i]; frames[i]%group == 0 && again > 0 && again <= min(replayed, i) {
			return slices.Delete(frames, i-again, i)
		}
	}
	return frames
}

// wantRecovery checks that a resumed player showed each frame in turn from a key frame near the pause on.
func wantRecovery(t *testing.T, frames []int, resumed int) {
	t.Helper()
	for i := resumed; i < len(frames); i++ {
		if ahead := frames[i] - frames[resumed-1]; unbroken(frames[i:]) && ahead > -replayed && ahead <= leeway {
			return
		}
	}
	t.Errorf("the player showed %v, paused and showed %v, want each frame in turn from a key frame near there", frames[:resumed], frames[resumed:])
}

func wantUnbroken(t *testing.T, frames []int) {
	t.Helper()
	if !unbroken(frames) {
		t.Errorf("the player showed %v, want each frame in turn from a key frame on", frames)
	}
}

func unbroken(frames []int) bool {
	for i, frame := range frames {
		if frames[0]%group != 0 || frame != frames[0]+i {
			return false
		}
	}
	return true
}

// wantStart checks that playback began no earlier than on the key frame before the position.
func (v viewer) wantStart(t *testing.T, p *program, back time.Duration) {
	t.Helper()
	if got, want := p.sightings()[0].frame, v.origin.sentBy(p.started.Add(-back)); got < want-group-leeway {
		t.Errorf("playback began with frame %d, want about %d", got, want)
	}
}

// wantBehind checks that no frame came before its time. A busy machine can only make them later.
func (v viewer) wantBehind(t *testing.T, seen []sighting, back time.Duration) {
	t.Helper()
	for _, s := range seen {
		if due := v.origin.sentBy(s.at.Add(-back)); s.frame > due+leeway {
			t.Errorf("the player showed frame %d when %d was due, %v behind the source", s.frame, due, back)
			return
		}
	}
}

func wantSoundOf(t *testing.T, p *program) {
	t.Helper()
	var heard []int
	p.await(t, "sound", func() bool {
		heard = secondsHeard(contents(t, p.sound))
		return len(heard) >= 2
	})
	for i, got := range heard {
		if want := p.sightings()[0].frame/frameRate + i; got < want-1 || got > want+1 {
			t.Errorf("the sound is from second %d, the picture from second %d", got, want)
		}
	}
}

var soundStepsBack = regexp.MustCompile(`\[s16le @ \w+\] .* non monotonically increasing dts .*: (\d+) >= (\d+)\n`)

// wantNoComplaint lets the sound step back a little. A sender report does that
// to it when it corrects the tracks' skew, which a busy machine makes larger.
func wantNoComplaint(t *testing.T, p *program) {
	t.Helper()
	const mostSamples = 4800
	said := soundStepsBack.ReplaceAllStringFunc(string(contents(t, p.log)), func(line string) string {
		found := soundStepsBack.FindStringSubmatch(line)
		last, _ := strconv.Atoi(found[1])
		if next, _ := strconv.Atoi(found[2]); last-next < mostSamples {
			return ""
		}
		return line
	})
	if said != "" {
		t.Errorf("the player said:\n%.2000s", said)
	}
}

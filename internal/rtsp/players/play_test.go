package players

import (
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	viewing = 2 * group // frames that a viewer watches
	pause   = 3 * group // frames that are broadcast while it is paused
	// replayed is the most frames that a resumed player shows again, and that one which loses packets
	// skips. It is more than a group, as a packet of MPEG-TS may hold the end of one and the start of the next.
	replayed = group + group/2
)

// together runs subtests at once, without t.Parallel's limit of one for each core: they mostly wait.
type together struct{ sync.WaitGroup }

func (all *together) run(t *testing.T, name string, test func(*testing.T)) {
	all.Go(func() { t.Run(name, test) })
}

func TestPlayersDecodeWhatTheSourceSent(t *testing.T) {
	t.Parallel()
	players := []player{ffmpeg(t), gstreamer(t)}
	var all together
	defer all.Wait()
	for i, c := range channels {
		all.run(t, c.name, func(t *testing.T) { watchChannel(t, c, players, i) })
	}
}

// watchChannel has each player use each transport, and with each turn for the other purpose.
func watchChannel(t *testing.T, c channel, players []player, turn int) {
	o := broadcast(t, c)
	var began atomic.Pointer[time.Time]
	began.Store(new(time.Now()))
	proxy, address := o.listen(t, nil, func(string, time.Time) (start, end time.Time) { return *began.Load(), began.Load().Add(time.Hour) })

	// The first viewer opens the window and stays to the end. A programme begins once it plays.
	first := start(t, players[0].plain(c, "tcp", address))
	early := first.awaitPictures(t, 1)[0]
	began.Store(new(time.Now()))
	late := o.onAir()

	var all together
	for i, p := range players {
		transports := []string{"tcp", "udp"}
		shifted, paused := transports[(turn+i)%2], transports[(turn+i+1)%2]
		all.run(t, p.name+"/"+shifted+"/shifted", func(t *testing.T) {
			first.await(t, "the programme is under way", func() bool { return o.onAir() > late+2*group })
			if got := wantPlay(t, c, start(t, p.plain(c, shifted, address+"?start=programme"))); got < early || got > late {
				t.Errorf("it starts over at frame %d, want one from %d to %d", got, early, late)
			}
		})
		all.run(t, p.name+"/"+paused+"/paused", func(t *testing.T) { pauseAndResume(t, o.onAir, p, start(t, p.pausable(c, paused, address))) })
	}
	all.Wait()

	wantPlay(t, c, first)
	// A player that had only stopped reading would not have asked again.
	if plays, want := proxy.Stats().Requests(), uint64(1+3*len(players)); plays != want || o.Sessions() != 1 {
		t.Errorf("%d PLAYs made %d sessions with the origin, want %d and 1", plays, o.Sessions(), want)
	}
}

// wantPlay checks a player's pictures and sound, and returns its first frame.
func wantPlay(t *testing.T, c channel, p *program) int {
	t.Helper()
	p.await(t, "pictures come", func() bool { return len(p.shown()) >= viewing })
	wantUnbroken(t, p.shown())
	if c.sound {
		wantSoundOf(t, p)
	}
	wantNoComplaint(t, p)
	return p.shown()[0]
}

func pauseAndResume(t *testing.T, onAir func() int, kind player, p *program) {
	p.awaitPictures(t, group/2)
	p.pressPause(t)
	paused := onAir()
	p.await(t, "the broadcast has moved on", func() bool { return onAir() > paused+pause })
	before := len(p.shown())
	p.pressPause(t)
	if frames := p.awaitPictures(t, viewing+group/2); kind.losesUnread {
		wantUnbroken(t, frames[:before])
		wantRecovery(t, frames, before)
	} else {
		wantUnbroken(t, withoutReplay(frames, before))
	}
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
		if ahead := frames[i] - frames[resumed-1]; unbroken(frames[i:]) && ahead > -replayed && ahead <= replayed {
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

func wantSoundOf(t *testing.T, p *program) {
	t.Helper()
	var heard []int
	p.await(t, "sound comes", func() bool {
		heard = secondsHeard(contents(t, p.sound))
		return len(heard) >= 2
	})
	for i, got := range heard {
		if want := p.shown()[0]/frameRate + i; got < want-1 || got > want+1 {
			t.Errorf("the sound is from second %d, the picture from second %d", got, want)
		}
	}
}

var soundStepsBack = regexp.MustCompile(`\[s16le @ \w+\] .* non monotonically increasing dts .*: (\d+) >= (\d+)\n`)

// wantNoComplaint lets the sound step back a little. A sender report does that
// to it when it corrects the tracks' skew, which a busy machine makes larger.
func wantNoComplaint(t *testing.T, p *program) {
	t.Helper()
	const maxSamples = 4800
	said := soundStepsBack.ReplaceAllStringFunc(string(contents(t, p.log)), func(line string) string {
		found := soundStepsBack.FindStringSubmatch(line)
		last, _ := strconv.Atoi(found[1])
		if next, _ := strconv.Atoi(found[2]); last-next < maxSamples {
			return ""
		}
		return line
	})
	if said != "" {
		t.Errorf("the player said:\n%.2000s", said)
	}
}

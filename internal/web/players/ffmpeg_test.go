package players

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

const (
	viewers     = 2
	segments    = 4
	frames      = segments * frameRate
	headStart   = 2*frameRate + frameRate/2 // frames published before a player starts
	frameTime   = time.Second / frameRate
	hlsOptions  = "-f hls -hls_time 1 -hls_list_size 0 "
	dashOptions = "-f dash -seg_duration 1 "
)

type format struct{ name, output string }

var hlsFormats = []format{
	{"MPEG-TS", hlsOptions + "-hls_segment_filename seg%d.ts live.m3u8"},
	{"fMP4", hlsOptions + "-hls_segment_type fmp4 -hls_segment_filename seg%d.m4s live.m3u8"},
	{"byte ranges", hlsOptions + "-hls_flags single_file -hls_segment_filename seg.ts live.m3u8"},
	{"AES", hlsOptions + "-hls_key_info_file keyinfo -hls_segment_filename seg%d.ts live.m3u8"},
}

var dashFormats = []format{
	{"Number", dashOptions + "-use_timeline 0 -media_seg_name seg$Number$.m4s live.mpd"},
	{"Time", dashOptions + "-use_timeline 1 -media_seg_name seg$Time$.m4s live.mpd"},
}

// together runs a subtest for each format at once.
func together(t *testing.T, formats []format, test func(*testing.T, format)) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for _, f := range formats {
		tests[f.name] = func(t *testing.T) { test(t, f) }
	}
	testenv.Together(t, len(tests), tests)
}

// goLive returns once a stream has a manifest.
func goLive(t *testing.T, f format, manifest string) (*site, *publisher) {
	t.Helper()
	s := newSite(t)
	s.write(t, "key.bin", "sixteen byte key")
	s.write(t, "keyinfo", "key.bin\nkey.bin\n")
	p := s.publish(t, f.output)
	p.feed(t, headStart, 0)
	testenv.Eventually(t, "the first manifest is out", func() bool { return s.has(manifest) })
	return s, p
}

func play(t *testing.T, input, output string) *program {
	t.Helper()
	args := "-v error -probesize 32 -threads 1 " + input + " " + output + " -vsync passthrough -f framemd5 -"
	return start(t, "", "ffmpeg", strings.Fields(args)...)
}

// seen returns the line of each frame: its times, size and hash.
func seen(t *testing.T, player *program) []string {
	t.Helper()
	return slices.DeleteFunc(slices.Collect(strings.Lines(player.finish(t))), func(line string) bool { return line[0] == '#' })
}

func wantFrames(t *testing.T, direct *program, cached []*program) {
	t.Helper()
	want := seen(t, direct)
	if len(want) != frames {
		t.Fatalf("played directly, the stream has %d frames, want %d", len(want), frames)
	}
	for i, player := range cached {
		if got := seen(t, player); !slices.Equal(got, want) {
			t.Errorf("player %d saw\n%s\nwant\n%s", i, got, want)
		}
	}
}

func (s *site) wantLiveChannel(t *testing.T, dash bool) {
	t.Helper()
	channels := s.proxy.Stats().Channels
	if len(channels) != 1 || !channels[0].Live || channels[0].DASH != dash {
		t.Errorf("the cache knows %+v, want one live channel with DASH %t", channels, dash)
	}
}

func TestFFmpegPlaysLiveHLS(t *testing.T) {
	const options = "-live_start_index 0 -allowed_extensions ALL -i "
	together(t, hlsFormats, func(t *testing.T, f format) {
		s, p := goLive(t, f, "live.m3u8")
		direct := play(t, options+s.direct+"live.m3u8", "")
		var players []*program
		for range viewers {
			players = append(players, play(t, options+s.cached+"live.m3u8", ""))
		}
		testenv.Eventually(t, "the players can play", func() bool { return s.segmentRequests() >= 2*viewers })
		s.wantLiveChannel(t, false)
		p.feed(t, frames, frameTime)
		p.finish(t)

		wantFrames(t, direct, players)
		s.wantOneFetchEach(t, segments)
		if keys := s.fetched("key")["/key.bin"]; f.name == "AES" && keys < viewers {
			t.Errorf("%d players caused %d fetches of the key, which must not be cached", viewers, keys)
		}
	})
}

// ffmpeg joins a live DASH stream by the clock, and repeats or skips segments
// when it is late, with or without a cache. So the live players must see only
// whole segments of the stream, and the exact comparison follows its end.
func TestFFmpegPlaysLiveDASH(t *testing.T) {
	together(t, dashFormats, func(t *testing.T, f format) {
		s, p := goLive(t, f, "live.mpd")
		// In a stream's first seconds, ffmpeg's clock leads it to a number before the first.
		p.feed(t, p.frames+2*frameRate+frameRate/2, frameTime)
		var players []*program
		for range viewers {
			players = append(players, play(t, "-i "+s.cached+"live.mpd", fmt.Sprint("-frames:v ", 3*frameRate)))
		}
		testenv.Eventually(t, "the players can play", func() bool {
			p.feed(t, p.frames+1, frameTime) // a late player waits for a segment that is yet to come
			return s.segmentRequests() > 0
		})
		s.wantLiveChannel(t, true)
		for p.frames < frames || p.frames%frameRate != 0 || slices.ContainsFunc(players, (*program).running) {
			p.feed(t, p.frames+1, frameTime)
		}
		published := p.frames
		p.feed(t, published+frameRate, 0) // ffmpeg may leave out the last segment of a timeline
		p.finish(t)

		want := seen(t, play(t, "-i "+s.direct+"live.mpd", ""))
		if len(want) < published {
			t.Fatalf("played directly, the stream has %d frames, want %d", len(want), published)
		}
		for _, player := range players {
			wantSegmentsOf(t, want, seen(t, player), 3)
		}
		s.wantOneFetchEach(t, 1)

		testenv.Eventually(t, "the final manifest is out", func() bool { return strings.Contains(get(t, s.cached+"live.mpd"), `type="static"`) })
		if got := seen(t, play(t, "-i "+s.cached+"live.mpd", "")); !slices.Equal(got, want) {
			t.Errorf("after the end the player saw\n%s\nwant\n%s", got, want)
		}
	})
}

func wantSegmentsOf(t *testing.T, stream, got []string, n int) {
	t.Helper()
	if len(got) != n*frameRate {
		t.Fatalf("a player saw %d frames, want %d", len(got), n*frameRate)
	}
	sameHash := func(a, b string) bool { return a[strings.LastIndex(a, ","):] == b[strings.LastIndex(b, ","):] }
	published := slices.Collect(slices.Chunk(stream, frameRate))
	for segment := range slices.Chunk(got, frameRate) {
		if !slices.ContainsFunc(published, func(p []string) bool { return slices.EqualFunc(p, segment, sameHash) }) {
			t.Errorf("a player saw a segment that was never published:\n%s", segment)
		}
	}
}

func get(t *testing.T, url string) string {
	t.Helper()
	reply, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

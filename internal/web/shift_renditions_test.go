package web_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/web/manifest"
)

const allRenditions = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",URI="en.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="fr",URI="fr.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="en",URI="text.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a",SUBTITLES="s"
lo.m3u8
#EXT-X-STREAM-INF:SUBTITLES="s",BANDWIDTH=2,CODECS="avc1.42c00a,mp4a.40.2",AUDIO="a"
hi.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"
`

// simulcast is a live channel of several renditions, of which each lists three segments.
type simulcast struct {
	*rig
	next      int
	breaks    []int // the segments that follow a discontinuity
	uncounted bool  // it writes no EXT-X-DISCONTINUITY-SEQUENCE
}

func newSimulcast(t *testing.T) *simulcast {
	l := &simulcast{rig: newRig(t), next: 100}
	l.origin.put("/all.m3u8", []byte(allRenditions))
	l.origin.handle("*", func(w http.ResponseWriter, r *http.Request) { file([]byte(r.URL.Path))(w, r) })
	return l
}

// air publishes segments, which a live viewer watches in some renditions.
func (l *simulcast) air(segments int, watched ...string) {
	for range segments {
		l.clock.advance(target)
		for _, name := range []string{"lo", "hi", "en", "fr", "text", "frames"} {
			var lines []string
			if gone, _ := slices.BinarySearch(l.breaks, l.next-2); !l.uncounted {
				lines = append(lines, fmt.Sprint("#EXT-X-DISCONTINUITY-SEQUENCE:", gone))
			}
			for n := l.next - 2; n <= l.next; n++ {
				if slices.Contains(l.breaks, n) {
					lines = append(lines, "#EXT-X-DISCONTINUITY")
				}
				lines = append(lines, fmt.Sprint(name, n, ".ts"))
			}
			l.origin.put("/"+name+".m3u8", playlist(l.next-2, lines...))
		}
		for _, name := range watched {
			for _, e := range l.entries("/" + name + ".m3u8") {
				l.load(e.URL)
			}
		}
		l.next++
	}
}

// wantInStep checks that the renditions of a shifted playlist number each segment's discontinuity alike.
func (l *simulcast) wantInStep(shift time.Duration, want int) (numbers map[string]uint64) {
	l.t.Helper()
	address := fmt.Sprint("/all.m3u8?shift=", shift)
	m, err := manifest.Parse(l.load(address).body, parseURL(l.t, address))
	if err != nil || len(m.Variants) < want {
		l.t.Fatalf("%s: %v in\n%s", address, err, l.load(address).body)
	}
	numbers = map[string]uint64{}
	for _, v := range m.Variants {
		for i, e := range l.entries(v.URL) {
			if e.Gap && i == 0 {
				l.t.Errorf("%s begins with a gap", v.URL)
			}
			if e.Gap {
				if body := l.load(e.URL).body; !strings.HasPrefix(string(body), "\x47\x1f\xff") {
					l.t.Errorf("the gap %s holds %.20q, and no null packets", e.URL, body)
				}
				continue
			}
			n := strings.Trim(string(l.load(e.URL).body), "/.abcdefghijklmnopqrstuvwxyz")
			if other, seen := numbers[n]; seen && other != e.Discontinuity {
				l.t.Errorf("%s: segment %s has discontinuity number %d, and elsewhere %d", v.URL, n, e.Discontinuity, other)
			}
			numbers[n] = e.Discontinuity
		}
	}
	return numbers
}

func TestShiftedRenditionsAgreeAcrossAHole(t *testing.T) {
	for name, c := range map[string]struct {
		hole   int
		breaks []int
	}{
		"unwatched, with nothing missed": {2, nil},
		"a hole":                         {5, nil},
		"two discontinuities in a hole":  {8, []int{111, 112}},
		"discontinuities at its ends":    {6, []int{110, 114}},
	} {
		t.Run(name, func(t *testing.T) {
			l := newSimulcast(t)
			l.breaks = c.breaks
			l.air(10, "hi", "en", "text")
			l.air(c.hole, "en")
			l.air(2, "hi", "en")
			l.air(8, "hi", "en", "text")
			for back := 1; back < l.next-100; back += 3 {
				for n, got := range l.wantInStep(time.Duration(back)*target, 3) {
					want := len(slices.DeleteFunc(slices.Clone(c.breaks), func(b int) bool { return fmt.Sprint(b) > n }))
					if got != uint64(want) {
						t.Fatalf("segment %s has discontinuity number %d, want %d", n, got, want)
					}
				}
			}
			if e := l.entries("/hi.m3u8?shift=10s")[0]; e.Sequence != uint64(l.next-5) {
				t.Errorf("10 s before segment %d is segment %d", l.next, e.Sequence)
			}
		})
	}
}

func TestShiftIntoAHoleBeginsAfterItInEveryRendition(t *testing.T) {
	l := newSimulcast(t)
	l.air(5, "hi", "en")
	l.air(7, "en") // 105 to 109 are missed
	l.air(5, "hi", "en")
	for _, query := range []string{"shift=20s", "shift=26s", "playseek=20250620080014-20250620080030"} {
		address := "/all.m3u8?" + query
		m, err := manifest.Parse(l.load(address).body, parseURL(t, address))
		if err != nil {
			t.Fatal(err)
		}
		for _, v := range m.Variants {
			if first := l.entries(v.URL)[0]; first.Sequence != 110 {
				t.Errorf("%s begins with %d", v.URL, first.Sequence)
			}
		}
	}
}

func TestShiftedRenditionsAgreeWheneverTheyWereFirstWatched(t *testing.T) {
	for name, event := range map[string]func(*simulcast){
		"a restart":                  func(l *simulcast) { l.next = 50 },
		"a discontinuity":            func(l *simulcast) { l.breaks = []int{111} },
		"an uncounted discontinuity": func(l *simulcast) { l.breaks, l.uncounted = []int{111}, true },
	} {
		t.Run(name, func(t *testing.T) {
			l := newSimulcast(t)
			l.air(10, "hi", "en")
			event(l)
			l.air(6, "hi", "en")
			l.air(10, "hi", "en", "fr", "text")
			l.wantInStep(16*time.Second, 4)
			l.wantInStep(34*time.Second, 2)
		})
	}
}

func TestShiftedMultivariantPlaylistListsWhatIsHeld(t *testing.T) {
	l := newSimulcast(t)
	l.air(20, "hi")
	l.air(1, "lo", "hi", "fr") // as a player begins
	l.air(50, "hi", "fr")
	l.want("/all.m3u8?shift=102s", []byte(`#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="fr",URI="fr.m3u8?shift=102s"
#EXT-X-STREAM-INF:BANDWIDTH=2,CODECS="avc1.42c00a,mp4a.40.2",AUDIO="a"
hi.m3u8?shift=102s
`))
	l.want("/all.m3u8?shift=140s", []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=2,CODECS=\"avc1.42c00a\"\nhi.m3u8?shift=140s\n"))
	l.want("/all.m3u8?shift=4s", []byte(strings.ReplaceAll(allRenditions, ".m3u8", ".m3u8?shift=4s"))) // the origin still has all
	if got := l.wantStatus("/all.m3u8?shift=10m", http.StatusNotFound); !strings.Contains(string(got.body), "begins 2m26s ago") {
		t.Errorf("the refusal is %q", got.body)
	}
	for _, c := range l.proxy.Stats().Channels {
		if c.Name == "/hi.m3u8" && c.Reach != 146*time.Second || c.Name == "/fr.m3u8" && c.Reach != 106*time.Second {
			t.Errorf("%s reaches back %v", c.Name, c.Reach)
		}
	}
}

package httpsource_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
)

const segmentTime, segmentFrames = 2 * time.Second, 50

func segment(n int) []byte { return h264.Frames(n*segmentFrames, (n+1)*segmentFrames) }

// live is a playlist of five segments, whose newest is number 104 at the start. Its functions may be nil.
type live struct {
	newest  func(n int) int // given the true one
	tags    func(n int) string
	segment func(w http.ResponseWriter, q *http.Request, n int) (answered bool)
	media   func(n int) []byte
	stuck   bool // its first number
}

func (r *rig) newest() int { return 104 + int(time.Since(r.began)/segmentTime) }

func (r *rig) broadcast(folder string, l live) {
	r.HandleFunc(folder+"/index", func(w http.ResponseWriter, _ *http.Request) {
		last := r.newest()
		if l.newest != nil {
			last = l.newest(last)
		}
		first := max(last-4, 0)
		if fmt.Fprint(w, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"); !l.stuck {
			fmt.Fprintf(w, "#EXT-X-MEDIA-SEQUENCE:%d\n", first)
		}
		for n := first; n <= last; n++ {
			if l.tags != nil {
				fmt.Fprintln(w, l.tags(n))
			}
			fmt.Fprintf(w, "#EXTINF:2,\ns/%d\n", n)
		}
	})
	r.HandleFunc(folder+"/s/{n}", func(w http.ResponseWriter, q *http.Request) {
		switch n, _ := strconv.Atoi(q.PathValue("n")); {
		case l.segment != nil && l.segment(w, q, n):
		case l.media != nil:
			_, _ = w.Write(l.media(n))
		default:
			_, _ = w.Write(segment(n))
		}
	})
}

// uncounted clears the continuity counters, and returns how often they did not run on.
func uncounted(stream []byte) (_ []byte, leaps int) {
	stream, last := bytes.Clone(stream), map[uint16]byte{}
	for _, p := range mpegts.Packets(stream) {
		if before, seen := last[p.PID()]; seen && p.PID() == 0x100 && (p[3]-before)&0xf != 1 {
			leaps++
		}
		last[p.PID()], p[3] = p[3], p[3]&0xf0
	}
	return stream, leaps
}

// wantSegments checks that a stream begins with some, and that its counters run on.
func (r *rig) wantSegments(s *sink, lost, breaks int, numbers ...int) {
	r.Helper()
	var want []byte
	for _, n := range numbers {
		want = append(want, segment(n)...)
	}
	want, _ = uncounted(want)
	if got, leaps := uncounted(s.Bytes()); !bytes.HasPrefix(got, want) || leaps > 0 || s.lost != lost || len(s.breaks) != breaks {
		r.Errorf("%d bytes for %d, %d leaps, %d lost, breaks %v, %v; asked %v", len(got), len(want), leaps, s.lost, s.breaks, s.err, r.asked("/s/"))
	}
}

func TestHLSStartsAtOnceAndKeepsThePace(t *testing.T) {
	run(t, func(r *rig) {
		r.broadcast("", live{segment: func(_ http.ResponseWriter, q *http.Request, n int) bool {
			pause.For(q.Context(), time.Duration(n%3)*600*time.Millisecond)
			return false
		}})
		r.Handle("/a/b", http.RedirectHandler("http://10.0.0.2/index", http.StatusFound))
		s := r.play("/a/b", 15*time.Second)
		r.wantSegments(s, 0, 0, 102, 103, 104, 105, 106, 107, 108, 109)
		for _, w := range s.writes {
			played, passed := segmentTime*time.Duration(w.end)/time.Duration(len(segment(0))), w.at.Sub(r.began)
			if passed > time.Second && (played-passed-segmentTime).Abs() > 200*time.Millisecond {
				t.Fatalf("%v had been written after %v", played, passed)
			}
		}
		if s.writes[0].at != r.began || len(r.asked("/index")) > 9 || len(r.asked("/a/b")) != 1 {
			t.Errorf("it began after %v, and asked %v", s.writes[0].at.Sub(r.began), r.asked("/"))
		}
	})
}

func TestHLSAsServersServeIt(t *testing.T) {
	at := func(number int, tag string) func(int) string {
		return func(n int) string { return map[int]string{number: tag}[n] }
	}
	failing := func(number, times int, h http.Handler) func(http.ResponseWriter, *http.Request, int) bool {
		return func(w http.ResponseWriter, q *http.Request, n int) bool {
			if n != number || times == 0 {
				return false
			}
			times--
			h.ServeHTTP(w, q)
			return true
		}
	}
	from := func(number, change int) func(int) int {
		return func(n int) int {
			if n >= number {
				return n + change
			}
			return n
		}
	}
	page := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, strings.Repeat("Go away. ", 500)) })
	reloads, all := 0, []int{102, 103, 104, 105, 106, 107, 108}
	for name, c := range map[string]struct {
		live
		lost, breaks int
		want         []int
	}{
		"a discontinuity":    {live{tags: at(106, "#EXT-X-DISCONTINUITY")}, 0, 1, all},
		"a gap":              {live{tags: at(104, "#EXT-X-GAP")}, 1, 1, []int{102, 103, 105, 106}},
		"a late segment":     {live{segment: failing(105, 2, http.NotFoundHandler())}, 0, 0, all},
		"the first has gone": {live{segment: failing(102, 9, http.NotFoundHandler())}, 0, 0, all[1:]},
		"an error page":      {live{segment: failing(104, 9, page)}, 1, 1, []int{102, 103, 105, 106}},
		"a leap":             {live{newest: from(106, 20)}, 18, 1, []int{102, 103, 104, 105, 124, 125}},
		"a restart":          {live{newest: from(106, -106)}, 0, 1, []int{102, 103, 104, 105, 0, 1, 2}},
		"old copies":         {live{newest: func(n int) int { reloads++; return n - 2*(1-reloads%2) }}, 0, 0, all},
		"no numbers":         {live{stuck: true}, 0, 0, all},
		"a picture's header": {live{media: func(n int) []byte { return append([]byte("\x89PNG\r\n"), segment(n)...) }}, 0, 0, all},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				r.broadcast("", c.live)
				r.wantSegments(r.play("/index", 16*time.Second), c.lost, c.breaks, c.want...)
			})
		})
	}
}

func TestAPlaylistThatStopsIsNotShownInALoop(t *testing.T) {
	run(t, func(r *rig) {
		r.broadcast("", live{newest: func(n int) int { return max(n-13, 104) }})
		r.wantFailure(r.play("/index", time.Minute), "nothing new for 10s")
		if s := r.play("/index", 9*time.Second); s.Len() != 0 {
			t.Errorf("%d bytes came again", s.Len())
		}
		r.wantSegments(r.play("/index", 14*time.Second), 0, 0, 105, 106)
	})
}

func TestAnExpiredRedirectIsFollowedAnew(t *testing.T) {
	run(t, func(r *rig) {
		r.broadcast("", live{})
		token := func() string { return strconv.Itoa(r.newest() / 2) }
		r.HandleFunc("/start", func(w http.ResponseWriter, q *http.Request) {
			http.Redirect(w, q, "/signed?"+token(), http.StatusFound)
		})
		r.HandleFunc("/signed", func(w http.ResponseWriter, q *http.Request) {
			if q.URL.Path = "/index"; q.URL.RawQuery != token() {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			r.ServeMux.ServeHTTP(w, q)
		})
		r.wantSegments(r.play("/start", 14*time.Second), 0, 0, 102, 103, 104, 105, 106, 107, 108)
	})
}

func TestTheBestVariantThatAnswersIsPlayed(t *testing.T) {
	run(t, func(r *rig) {
		r.broadcast("", live{})
		r.serve("/top", []byte(`#EXTM3U
#EXT-X-STREAM-INF:BANDWIDTH=1
/not/low
#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="av01.0.04M.08"
/not/av1
#EXT-X-STREAM-INF:BANDWIDTH=8,CODECS="mp4a.40.2"
/not/audio
#EXT-X-STREAM-INF:BANDWIDTH=5
index
#EXT-X-STREAM-INF:BANDWIDTH=6
missing
`))
		if r.wantSegments(r.play("/top", time.Second), 0, 0, 102); len(r.asked("/not/")) != 0 || len(r.asked("/missing")) != 1 {
			t.Errorf("asked %v", r.asked("/"))
		}
	})
}

func encrypted(plain, key []byte, iv uint64) []byte {
	padding := aes.BlockSize - len(plain)%aes.BlockSize
	body := append(bytes.Clone(plain), bytes.Repeat([]byte{byte(padding)}, padding)...)
	block, _ := aes.NewCipher(key)
	cipher.NewCBCEncrypter(block, binary.BigEndian.AppendUint64(make([]byte, 8), iv)).CryptBlocks(body, body)
	return body
}

func TestRangesAndKeys(t *testing.T) {
	run(t, func(r *rig) {
		one, two := []byte("0123456789abcdef"), []byte("fedcba9876543210")
		parts := [][]byte{encrypted(segment(0), one, 7), encrypted(segment(1), one, 8), encrypted(segment(2), two, 0x1f), segment(3)}
		r.serve("/key", one)
		r.serve("/file", slices.Concat(parts...))
		r.HandleFunc("/whole", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(slices.Concat(parts...)) })
		entry := func(i int, name string) string {
			return fmt.Sprintf("#EXTINF:2,\n#EXT-X-BYTERANGE:%d\n%s\n", len(parts[i]), name)
		}
		r.serve("/index", []byte("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:7\n#EXT-X-KEY:METHOD=AES-128,URI=\"key\"\n"+entry(0, "file")+entry(1, "whole")+
			"#EXT-X-KEY:METHOD=AES-128,IV=0x1F,URI=\"data:;base64,ZmVkY2JhOTg3NjU0MzIxMA==\"\n"+entry(2, "file")+"#EXT-X-KEY:METHOD=NONE\n"+entry(3, "file")+"#EXT-X-ENDLIST\n"))
		s := r.play("/index", time.Minute)
		r.wantSegments(s, 0, 0, 0, 1, 2, 3)
		if r.wantFailure(s, "has ended"); len(r.asked("/key")) != 1 {
			t.Errorf("asked %v", r.asked("/"))
		}
	})
}

func TestHLSThatCannotBePlayedSaysWhy(t *testing.T) {
	for words, key := range map[string]string{
		"DRM":                 `METHOD=SAMPLE-AES,URI="skd://s3cret",KEYFORMAT="com.apple.streamingkeydelivery"`,
		"its key: the source": `METHOD=AES-128,URI="missing?s3cret"`,
		"does not decrypt":    `METHOD=AES-128,URI="key"`,
		"is not MPEG-TS":      `METHOD=NONE`,
		"has no room":         `METHOD=NONE`,
	} {
		run(t, func(r *rig) {
			if words == "has no room" {
				r.memory = 32 << 10
			}
			r.serve("/key", make([]byte, 16))
			r.broadcast("", live{tags: func(int) string { return "#EXT-X-KEY:" + key }, media: func(n int) []byte { return encrypted(segment(n), []byte("0123456789abcdef"), 0) }})
			s := r.play("/index", time.Minute)
			if r.wantFailure(s, words); s.Len() != 0 {
				t.Errorf("%s: %d bytes were written", words, s.Len())
			}
		})
	}
}

// packed is audio after the tag that tells its time.
func packed(ticks uint64, sound []byte) []byte {
	frame := binary.BigEndian.AppendUint64([]byte("PRIV\x00\x00\x00\x35\x00\x00com.apple.streaming.transportStreamTimestamp\x00"), ticks)
	return slices.Concat([]byte("ID3\x04\x00\x00\x00\x00\x00"), []byte{byte(len(frame))}, frame, sound)
}

func TestPackedAudioIsRadio(t *testing.T) {
	run(t, func(r *rig) {
		r.broadcast("", live{media: func(n int) []byte { return packed(0, tslab.Audio(n*83, n*83+83)) }})
		s := r.play("/index", 10*time.Second)
		if frames := s.Len() / tslab.AudioFrameBytes; frames < 495 || frames > 505 || !bytes.Equal(s.Bytes(), tslab.Audio(102*83, 102*83+frames)) {
			t.Errorf("got %d frames, and %v", frames, s.err)
		}
	})
}

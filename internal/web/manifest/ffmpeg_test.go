package manifest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"path"
	"strings"
	"sync"
	"testing"

	"slwcache/internal/testenv"
)

// upload is a file that ffmpeg published.
type upload struct {
	url  string
	body []byte
}

// publish has ffmpeg send 6 s of two renditions to a server on loopback, which
// sees every version of the manifests.
func publish(t *testing.T, options, name string) (uploads []upload) {
	t.Helper()
	var mu sync.Mutex
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil && r.Method != http.MethodDelete {
			mu.Lock()
			defer mu.Unlock()
			uploads = append(uploads, upload{"http://" + r.Host + r.RequestURI, body})
		}
	}))
	defer server.Close()
	args := strings.Fields("-v error -nostdin -f lavfi -i testsrc=s=64x48:r=10:d=6 -map 0 -map 0 -c:v mpeg4 -g 10 " +
		"-b:v:0 50k -b:v:1 200k -method PUT " + options + " " + server.URL + "/" + name)
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "ffmpeg"), restoreSpaces(args)...)
	cmd.Env = append(cmd.Environ(), "no_proxy=*")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg: %v\n%s", err, out)
	}
	server.Close()
	mu.Lock()
	defer mu.Unlock()
	return uploads
}

// restoreSpaces turns "+" into the space that a stream map needs.
func restoreSpaces(args []string) []string {
	return each(args, func(a string) string { return strings.ReplaceAll(a, "+", " ") })
}

func TestWhatFFmpegPublishesLive(t *testing.T) {
	const hls = "-f hls -hls_time 1 -hls_list_size 3 -var_stream_map v:0+v:1 -master_pl_name all.m3u8 -hls_flags program_date_time"
	const dash = "-f dash -seg_duration 1 -window_size 3"
	for name, c := range map[string]struct{ options, file string }{
		"HLS":           {hls, "v%v.m3u8"},
		"HLS fMP4":      {hls + " -hls_segment_type fmp4", "v%v.m3u8"},
		"DASH timeline": {dash, "a.mpd"},
		"DASH time":     {dash + " -media_seg_name $RepresentationID$-$Time$.m4s", "a.mpd"},
		"DASH duration": {dash + " -use_timeline 0", "a.mpd"},
		"DASH list":     {dash + " -use_timeline 0 -use_template 0", "a.mpd"},
	} {
		t.Run(name, func(t *testing.T) {
			uploads := publish(t, c.options, c.file)
			seen := watcher{t: t, numbers: map[string]uint64{}}
			for _, u := range uploads {
				if ext := path.Ext(u.url); ext == ".m3u8" || ext == ".mpd" {
					seen.read(u)
				}
			}
			segments := 0
			for _, u := range uploads {
				if ext := path.Ext(u.url); (ext == ".ts" || ext == ".m4s") && !strings.Contains(u.url, "init") {
					seen.explain(u.url)
					segments++
				}
			}
			if seen.live == 0 || segments < 6 {
				t.Errorf("%d live manifests and %d segments", seen.live, segments)
			}
			equal(t, "layers", seen.layers, []int{0, 1})
		})
	}
}

// watcher learns from a stream's manifests as a cache would.
type watcher struct {
	t         *testing.T
	live      int
	layers    []int
	numbers   map[string]uint64
	templates []Template
}

func (w *watcher) read(u upload) {
	base, _ := url.Parse(u.url)
	m, err := Parse(u.body, base)
	if err != nil {
		w.t.Fatalf("%v in\n%s", err, u.body)
	}
	checkManifest(w.t, m)
	if l := layers(m); len(l) > 1 {
		w.layers = l
	}
	if m.Live {
		w.live++
	}
	if m.Live && m.Target.Seconds() != 1 {
		w.t.Errorf("target %v in\n%s", m.Target, u.body)
	}
	for _, track := range m.Tracks {
		w.templates = append(w.templates, track.Templates...)
		for _, s := range track.Segments {
			if n, known := w.numbers[s.URL]; known && n != s.Sequence {
				w.t.Errorf("%s was number %d and is now %d", s.URL, n, s.Sequence)
			}
			w.numbers[s.URL] = s.Sequence
		}
	}
}

// explain requires a segment to be listed or to match a template, with one number.
func (w *watcher) explain(segment string) {
	listed, known := w.numbers[segment]
	for _, template := range w.templates {
		if n, ok := template.Match(segment); ok {
			if known && n != listed {
				w.t.Errorf("%s is listed as %d and matches as %d", segment, listed, n)
			}
			return
		}
	}
	if !known {
		w.t.Errorf("no manifest explains %s", segment)
	}
}

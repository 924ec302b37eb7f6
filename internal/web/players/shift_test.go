package players

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"slwcache/internal/web"
)

func hashes(frames []string) (sums []string) {
	for _, line := range frames {
		sums = append(sums, line[strings.LastIndex(line, ","):])
	}
	return sums
}

// A recording is aired again on a virtual clock, two segments at a time, and then deleted.
func TestFFmpegPlaysShiftedHLS(t *testing.T) {
	const (
		aired, from, played = 11, 2, 2 // segments
		options             = "-allowed_extensions ALL -i "
	)
	together(t, hlsFormats, func(t *testing.T, f format) {
		began := time.Now().Add(time.Hour)
		var passed atomic.Int64
		s := newSite(t, func(c *web.Config) {
			c.Now = func() time.Time { return began.Add(time.Duration(passed.Load()) * time.Second) }
			c.Programme = func(string, time.Time) (start, end time.Time) {
				return began.Add(from * time.Second), began.Add(time.Hour)
			}
		})
		s.write(t, "key.bin", "sixteen byte key")
		s.write(t, "keyinfo", "key.bin\nkey.bin\n")
		p := s.publish(t, f.output)
		p.feed(t, aired*frameRate, 0)
		p.finish(t)
		want := hashes(seen(t, play(t, options+s.direct+"live.m3u8", "")))[from*frameRate:][:played*frameRate]

		parts := strings.Split(strings.TrimSuffix(get(t, s.direct+"live.m3u8"), "#EXT-X-ENDLIST\n"), "#EXTINF")
		for n := range aired {
			first := max(n-1, 0)
			head := strings.Replace(parts[0], "SEQUENCE:0", fmt.Sprint("SEQUENCE:", first), 1)
			s.write(t, "tv.m3u8", head+"#EXTINF"+strings.Join(parts[first+1:n+2], "#EXTINF"))
			// File times in seconds cannot tell these versions apart.
			if err := os.Chtimes(filepath.Join(s.dir, "tv.m3u8"), began, began.Add(time.Duration(n)*time.Second)); err != nil {
				t.Fatal(err)
			}
			passed.Add(1)
			s.watchShifted(t, "tv.m3u8?shift=1s")
		}
		gone, _ := filepath.Glob(filepath.Join(s.dir, "seg*"))
		for _, name := range append(gone, filepath.Join(s.dir, "init.mp4")) {
			os.Remove(name)
		}

		s.write(t, "all.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\ntv.m3u8\n")
		for _, address := range []string{fmt.Sprint("tv.m3u8?shift=", aired-from), "tv.m3u8?start=programme", "all.m3u8?start=programme"} {
			got := hashes(seen(t, play(t, "-analyzeduration 1 -fpsprobesize 0 "+options+s.cached+address, fmt.Sprint("-frames:v ", played*frameRate))))
			if !slices.Equal(got, want) {
				t.Errorf("%s showed\n%s\nwant\n%s", address, got, want)
			}
		}
	})
}

// watchShifted fetches all that a shifted playlist names.
func (s *site) watchShifted(t *testing.T, address string) {
	t.Helper()
	for _, word := range strings.FieldsFunc(get(t, s.cached+address), func(r rune) bool { return r == '\n' || r == '"' }) {
		if name, ok := strings.CutPrefix(word, "./"); ok {
			reply, err := http.Get(s.cached + name)
			if err != nil {
				t.Fatal(err)
			}
			_, err = io.Copy(io.Discard, reply.Body)
			if reply.Body.Close(); err != nil || reply.StatusCode != http.StatusOK {
				t.Fatalf("%s: %s, %v", name, reply.Status, err)
			}
		}
	}
}

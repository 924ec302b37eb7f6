package players

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/output/hls"
	"slwcache/internal/tv/tuner"
)

const tvSeconds = 6 // that are in whole segments

// coldChannel returns a recording, and the playlist of a channel whose source sends that at once and then nothing.
func coldChannel(t *testing.T) (file, playlist string) {
	t.Helper()
	s := &site{dir: t.TempDir()}
	p := s.publish(t, "-filter_complex sine=r=8000:d=7 -c:a aac channel.ts")
	p.feed(t, (tvSeconds+1)*frameRate, 0)
	p.finish(t)
	file = filepath.Join(s.dir, "channel.ts")
	recording, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	memory, err := cache.Open(32 << 20)
	if err != nil {
		t.Fatal(err)
	}
	channels := tuner.New(tuner.Config{
		Pool: timeline.NewPool(memory, timeline.Config{}), Account: memory.Account(),
		Source: func(ctx context.Context, _ tv.Address, to tv.Sink) error {
			_, err := to.Write(recording)
			<-ctx.Done()
			return errors.Join(err, ctx.Err())
		},
	})
	output := hls.New(hls.Config{Account: memory.Account()})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		c := channels.Channel(tv.Listing{Address: tv.Address{URL: &url.URL{Scheme: "http", Host: "provider.example"}}})
		output.Serve(w, r, c, netip.Addr{}, path.Base(r.URL.Path))
	}))
	t.Cleanup(func() {
		output.Close()
		channels.Close()
		server.Close()
		memory.Close()
	})
	return file, server.URL + "/" + hls.Playlist
}

func TestFFmpegPlaysAColdChannel(t *testing.T) {
	t.Parallel()
	file, playlist := coldChannel(t)
	// The sound is muxed late, and so is the last to arrive.
	want, got := play(t, "-i "+file, "-t 4.5"), play(t, "-live_start_index 0 -i "+playlist, "-t 4.5")
	if want, got := seen(t, want), seen(t, got); len(want) < 4*frameRate || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("the player saw\n%s\nwant\n%s", got, want)
	}
}

func TestHLSJSPlaysAColdChannel(t *testing.T) {
	script := hlsJS(t)
	t.Parallel()
	_, playlist := coldChannel(t)
	select {
	case v := <-browse(t, script, playlist+"#4.3"):
		if v.Error != "" || !v.Live || v.Played < 4 || v.Grey < segmentGrey(3)-greyRise/2 {
			t.Errorf("the page reports %+v, want 4 seconds of a live stream", v)
		}
	case <-time.After(patience):
		t.Fatal("the page never reported")
	}
}

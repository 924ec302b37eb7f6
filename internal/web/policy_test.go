package web_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"slwcache/internal/web"
)

// byteHitRatio plays two channels to viewers who each keep their own lag.
func byteHitRatio(t *testing.T, policy string) float64 {
	const channels, viewers, window, rounds, size = 2, 12, 30, 60, 32 << 10
	r := newRig(t, withMemory(channels*window*size/3), func(c *web.Config) { c.Policy = policy })
	body := noise("", size)
	r.origin.handle("*", file(body))
	random := rand.New(rand.NewPCG(1, 2))
	var lags [channels][viewers]int
	for ch := range lags {
		for v := range lags[ch] {
			lags[ch][v] = random.IntN(window)
		}
	}
	for round := range rounds {
		for ch := range channels {
			list := fmt.Sprintf("/%d/live.m3u8", ch)
			r.origin.put(list, playlist(round, numbered("%d.ts", round, window)...))
			r.load(list)
			for _, lag := range lags[ch] {
				r.want(fmt.Sprintf("/%d/%d.ts", ch, round+window-1-lag), body)
			}
		}
		r.clock.advance(target)
	}
	s := r.proxy.Stats()
	return 1 - float64(s.BytesFetched)/(rounds*channels*viewers*size)
}

func TestWindowsBeatLRUWithAThirdOfTheMemory(t *testing.T) {
	t.Parallel()
	windows, lru := byteHitRatio(t, "slw"), byteHitRatio(t, "lru")
	t.Logf("byte hit ratios: slw %.3f, lru %.3f", windows, lru)
	if windows <= lru {
		t.Error("slw is no better than lru")
	}
}

const renditionSize = 100_000

var (
	renditions = []string{"low", "mid", "top"}
	ladder     = []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=100000,RESOLUTION=320x180\nlow.m3u8\n" +
		"#EXT-X-STREAM-INF:BANDWIDTH=200000,RESOLUTION=640x360\nmid.m3u8\n" +
		"#EXT-X-STREAM-INF:BANDWIDTH=400000,RESOLUTION=1280x720\ntop.m3u8\n")
)

// library serves any folder as a title of three renditions.
func library(w http.ResponseWriter, req *http.Request) {
	name, isPlaylist := strings.CutSuffix(path.Base(req.URL.Path), ".m3u8")
	switch {
	case name == "title":
		file(ladder, forADay...)(w, req)
	case isPlaylist:
		file(playlist(0, "#EXT-X-PLAYLIST-TYPE:VOD", name+".ts", "#EXT-X-ENDLIST"), forADay...)(w, req)
	default:
		file(noise(req.URL.Path, renditionSize), forADay...)(w, req)
	}
}

func (r *rig) viewTitle(title int) {
	r.t.Helper()
	r.load(fmt.Sprintf("/%d/title.m3u8", title))
	for _, name := range renditions {
		r.load(fmt.Sprintf("/%d/%s.m3u8", title, name))
		segment := fmt.Sprintf("/%d/%s.ts", title, name)
		r.want(segment, noise(segment, renditionSize))
	}
	r.clock.advance(time.Minute) // the viewer has left
}

// fullLibrary has shown more titles than fit whole, but whose bases all fit.
func fullLibrary(t *testing.T, offerHeld bool) *rig {
	const memory, titles = 40 * renditionSize, 20
	r := newRig(t, withMemory(memory), func(c *web.Config) { c.Origins[0].OfferHeld = offerHeld })
	r.origin.handle("*", library)
	for title := range titles {
		r.viewTitle(title)
	}
	if used := r.proxy.Stats().MemoryUsed; used > memory {
		t.Errorf("%d bytes in use, over the limit of %d", used, memory)
	}
	return r
}

func TestOnDemandTitlesLoseTheirTopLayersFirst(t *testing.T) {
	r := fullLibrary(t, false)
	classes := map[string]int{}
	for _, ch := range r.proxy.Stats().Channels {
		classes[ch.Class]++
	}
	if classes["B"]+classes["C"] == 0 || classes[""] > 0 {
		t.Errorf("renditions by class: %v", classes)
	}
	r.want("/0/title.m3u8", ladder)
	r.viewTitle(0)
	r.origin.wantFetches(t, "/0/low.ts", 1)
	r.origin.wantFetches(t, "/0/top.ts", 2)
}

func TestOfferHeld(t *testing.T) {
	r := fullLibrary(t, true)
	got := r.load("/0/title.m3u8").body
	if !bytes.Contains(got, []byte("low.m3u8")) || bytes.Contains(got, []byte("top.m3u8")) {
		t.Errorf("a stripped title offers:\n%s", got)
	}
	r.want("/0/top.ts", noise("/0/top.ts", renditionSize))
	r.want("/unseen/title.m3u8", ladder)
}

package web_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

func TestChangingEdgesAreOneStream(t *testing.T) {
	for _, folder := range []string{"/live/", "/hls/"} {
		r := newRig(t, provider(t, "*.cdn.example"))
		var turn atomic.Int32
		r.origin.handle("/live/go.m3u8", func(w http.ResponseWriter, req *http.Request) {
			n := turn.Add(1) % 4
			http.Redirect(w, req, fmt.Sprintf("http://e%d.cdn.example:%d%slist.m3u8", n, 80+n%2*8000, folder), http.StatusFound)
		})
		for first := range 6 {
			names := numbered("%d.ts", first, 3)
			r.origin.handle(folder+"list.m3u8", func(w http.ResponseWriter, req *http.Request) {
				file(playlist(first, names[0], folder+names[1], "http://"+req.Host+folder+names[2]))(w, req)
			})
			for range 3 {
				list, at := r.reach("/", "go.m3u8")
				for i, uri := range uris(list.body) {
					r.origin.put(folder+names[i], video(names[i]))
					got, _ := r.reach(at, uri)
					got.want(t, http.StatusOK, video(names[i]))
				}
			}
			r.clock.advance(target)
		}
		for _, name := range numbered("%d.ts", 0, 8) {
			r.origin.wantFetches(t, folder+name, 1)
		}
		if s := r.proxy.Stats(); s.Restarts != 0 || len(s.Channels) != 1 || strings.Contains(s.Channels[0].Name, "cdn") {
			t.Errorf("%d restarts, channels %+v", s.Restarts, s.Channels)
		}
		list, at := r.reach("/", "go.m3u8?shift=10s")
		got, _ := r.reach(at, uris(list.body)[0])
		got.want(t, http.StatusOK, video("4.ts"))
	}
}

func TestATemplateCoversEveryEdge(t *testing.T) {
	r := newRig(t, provider(t, "*.cdn.example"))
	r.origin.put("/live/a.mpd", []byte(`<MPD type="dynamic" minimumUpdatePeriod="PT2S"><BaseURL>http://e1.cdn.example/v/</BaseURL><Period start="PT0S"><AdaptationSet>
		<SegmentTemplate media="$Number$.bin" duration="2"/><Representation id="v"/></AdaptationSet></Period></MPD>`))
	r.origin.put("/v/900.bin", video("900"))
	r.load("/a.mpd")
	r.want("/~edge~http~e2.cdn.example~80/v/900.bin", video("900"))
	r.want("/~edge~http~e1.cdn.example~80/v/900.bin", video("900"))
	r.origin.wantFetches(t, "/v/900.bin", 1)
}

func TestPeersShareWhicheverEdgeServes(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c, names := newCampus(t, provider(t, "*.cdn.example")), numbered("%d.ts", 7, 3)
		c.origin.put("/live.m3u8", playlist(7, names...))
		for i, n := range c.nodes {
			edge := fmt.Sprintf("/~edge~http~e%d.cdn.example~80/", i)
			n.load(edge + "live.m3u8")
			for _, name := range names {
				c.origin.put("/"+name, video(name))
				n.want(edge+name, video(name))
			}
		}
		c.wantShared(c.fetches(names), len(names))
	})
}

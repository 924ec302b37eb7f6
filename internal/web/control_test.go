package web_test

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/web"
	"slwcache/internal/web/catalog"
	routes "slwcache/internal/web/origin"

	"slwcache/internal/testenv"
)

func TestPurgeDropsOneChannel(t *testing.T) {
	r := liveRig(t)
	r.origin.put("/other.m3u8", playlist(0, "a.ts"))
	r.origin.put("/a.ts", video("a"))
	r.load("/other.m3u8")
	r.want("/a.ts", video("a"))
	r.watch("", []string{"7.ts"})
	gate := make(chan struct{})
	r.origin.handle("/9.ts", gated(video("9.ts"), 1000, gate, true))
	underWay := r.started("/9.ts", 1000)

	if r.proxy.Purge("/missing.m3u8") || !r.proxy.Purge("/live.m3u8") {
		t.Error("Purge has misjudged what it knows")
	}
	close(gate)
	underWay.finish().want(t, http.StatusOK, video("9.ts"))
	r.origin.publish("new", 7, numbered("%d.ts", 7, 3))
	r.want("/9.ts", video("new9.ts"))
	r.watch("new", []string{"7.ts", "7.ts"})
	r.origin.wantFetches(t, "/7.ts", 2)
	r.origin.wantFetches(t, "/live.m3u8", 2)
	r.want("/a.ts", video("a"))
	r.origin.wantFetches(t, "/a.ts", 1)

	if !r.proxy.Purge("") || r.proxy.Stats().MemoryUsed != 0 {
		t.Errorf("%d bytes outlast a purge of all", r.proxy.Stats().MemoryUsed)
	}
}

func TestPurgeDropsTheRecording(t *testing.T) {
	r := newRig(t)
	(&channel{rig: r, next: 100}).air(30)
	const shifted = "/live.m3u8?shift=40s"
	segment := r.entries(shifted)[0].URL
	r.load(segment)
	r.proxy.Purge("/live.m3u8")
	for _, path := range []string{segment, shifted} {
		if got := r.get(path); got.status != http.StatusNotFound {
			t.Errorf("%s: status %d", path, got.status)
		}
	}
}

func TestPurgedVideoDoesNotComeBackFromAnOwner(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		names := numbered("%d.ts", 0, 3)
		c.origin.publish("", 0, names)
		for _, n := range c.nodes {
			n.watch("", names)
			c.clock.advance(target / 20)
		}
		c.origin.publish("new", 0, names)
		c.nodes[0].proxy.Purge("/live.m3u8")
		c.clock.advance(target / 20)
		c.nodes[0].watch("new", names)
	})
}

func TestViewersBypassTheCacheAndComeBack(t *testing.T) {
	for reason, bypass := range map[string]func(p *web.Proxy, on bool){
		"pass_through": (*web.Proxy).PassThrough,
		"left_alone": func(p *web.Proxy, on bool) {
			p.LeaveAlone([]netip.Prefix{netip.MustParsePrefix(map[bool]string{true: "127.0.0.0/8", false: "192.0.2.0/24"}[on])})
		},
	} {
		r := liveRig(t)
		r.watch("", []string{"7.ts"})
		bypass(r.proxy, true)
		r.watch("", []string{"7.ts", "8.ts", "8.ts"})
		r.load("/live.m3u8?shift=2s")
		bypass(r.proxy, false)
		r.watch("", []string{"7.ts", "8.ts", "8.ts"})
		r.origin.wantFetches(t, "/7.ts", 2)
		r.origin.wantFetches(t, "/8.ts", 3)
		if passed := r.proxy.Stats().Passed; passed[reason] != 5 {
			t.Errorf("%s: %v", reason, passed)
		}
	}
}

func TestNodeInPassThroughServesNoPeer(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		names := numbered("%d.ts", 0, 3)
		c.origin.publish("", 0, names)
		c.nodes[0].proxy.PassThrough(true)
		c.nodes[1].watch("", names)
		if s := c.nodes[0].proxy.Stats(); s.MemoryUsed != 0 || s.BytesToNeighbours != 0 {
			t.Errorf("%+v", s)
		}
	})
}

func TestSetOriginsKeepsWhatHasNotChanged(t *testing.T) {
	r := newRig(t)
	origin := func(prefix, folder string) web.Origin {
		r.origin.put(folder+"/live.m3u8", playlist(0, "0.ts"))
		r.origin.put(folder+"/0.ts", video(folder))
		return web.Origin{Prefix: prefix, URL: parseURL(t, r.origin.URL+folder)}
	}
	watch := func(prefix, folder string) {
		r.load(prefix + "/live.m3u8")
		r.want(prefix+"/0.ts", video(folder))
	}
	set := func(origins ...web.Origin) {
		if err := r.proxy.SetOrigins(origins, nil); err != nil {
			t.Fatal(err)
		}
	}
	set(origin("/a", "/1"), origin("/b/", "/2"), origin("/c", "/3"))
	watch("/a", "/1")
	watch("/b", "/2")
	watch("/c", "/3")
	set(origin("/b/", "/2"), origin("/a", "/4"))
	if r.proxy.SetOrigins([]web.Origin{{}}, nil) == nil {
		t.Error("an origin without a URL was taken")
	}
	if channels := r.proxy.Stats().Channels; len(channels) != 1 {
		t.Errorf("%+v", channels)
	}
	watch("/a", "/4")
	watch("/b", "/2")
	r.origin.wantFetches(t, "/2/0.ts", 1)
	if got := r.get("/c/0.ts"); got.status != http.StatusNotFound {
		t.Errorf("a removed origin: status %d", got.status)
	}
}

func TestOriginSpelledDifferentlyIsLoggedOnce(t *testing.T) {
	virtual(t, func(t *testing.T) {
		log, made := &transcript{}, 0
		c := newCampus(t, func(cfg *web.Config) {
			if made++; made == 1 {
				log.attach(cfg)
				cfg.Origins[0].URL.Host = "localhost:" + cfg.Origins[0].URL.Port()
			}
		})
		names := numbered("%d.ts", 0, 6)
		c.origin.publish("", 0, names)
		c.nodes[0].watch("", names)
		got := log.String()
		if strings.Count(got, "spells it differently") != 1 || !strings.Contains(got, "peer n1") && !strings.Contains(got, "peer n2") {
			t.Errorf("the log is %q", got)
		}
	})
}

func TestAvoidedOwnerIsNotAskedForAShiftedSegment(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t, withMemory(1<<20))
		n := c.nodes[0]
		(&channel{rig: n.rig, next: 100}).air(90)
		const shifted = "/live.m3u8?shift=160s"
		testenv.Eventually(t, "the owners' windows are known", func() bool {
			got := n.get(shifted)
			return got.status == http.StatusOK && !strings.Contains(string(got.body), "GAP")
		})
		for _, entry := range n.entries(shifted) {
			n.link.Failed("n1")
			n.link.Failed("n2")
			n.get(entry.URL)
		}
		if hits := n.proxy.Stats().NeighbourHits; hits != 0 {
			t.Errorf("%d segments came from neighbours that are left out", hits)
		}
	})
}

func TestVideoThatPassesCountsAsFetched(t *testing.T) {
	r := newRig(t)
	r.origin.put("/0.ts", video("a"))
	r.origin.put("/page.html", video("b"))
	r.proxy.PassThrough(true)
	r.want("/0.ts", video("a"))
	r.want("/0.ts", video("a"))
	r.want("/page.html", video("b"))
	if s := r.proxy.Stats(); s.BytesFetched != uint64(2*len(video("a"))) || s.BytesServed != 0 {
		t.Errorf("%+v", s)
	}
}

// A reply that Close has cut may still be reading a manifest.
func TestClosedCatalogueLearnsNothing(t *testing.T) {
	t.Parallel()
	a := cache.New(1<<20, nil).Account()
	c := catalog.New(catalog.Config{Account: a, Now: time.Now, Emptied: func(*catalog.Stream) {}, Forgotten: func(*catalog.Stream) {}})
	table, err := routes.NewTable(routes.NewClient(routes.ClientConfig{})).With([]web.Origin{{URL: parseURL(t, "http://127.0.0.1")}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	q := table.Route(httptest.NewRequest(http.MethodGet, "/live.m3u8", nil), netip.AddrPort{})
	c.Close()
	if _, err := c.Learn(&q, nil, playlist(0, "0.ts"), time.Now(), false); err != nil || a.Held() != 0 {
		t.Errorf("%d bytes are charged: %v", a.Held(), err)
	}
}

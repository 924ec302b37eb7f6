package web_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/internal/web"

	"slwcache/internal/testenv"
)

func withMode(mode timeshift.Mode) func(*web.Config) {
	return func(c *web.Config) { c.Mode = mode }
}

func TestClusterFetchesLiveSegmentsOnce(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		const segments, viewers = 30, 9
		for n := range segments {
			c.clock.advance(target)
			c.origin.publish("", n, numbered("%d.ts", n, 3))
			name := fmt.Sprint(n+2, ".ts")
			for _, got := range crowd(viewers, func(i int) *reply {
				c.nodes[i%3].get("/live.m3u8")
				return c.nodes[i%3].get("/" + name)
			})() {
				got.want(t, http.StatusOK, video(name))
			}
		}
		fetches := c.fetches(numbered("%d.ts", 2, segments))
		c.wantShared(fetches, segments)
		testenv.Eventually(t, "all is counted, and counted once", func() bool {
			from := c.total(func(s web.Stats) uint64 { return s.BytesFromNeighbours })
			return c.total(func(s web.Stats) uint64 { return s.Hits + s.Coalesced + s.Misses }) == segments*viewers &&
				c.total(func(s web.Stats) uint64 { return s.BytesFetched }) == uint64(fetches*segmentSize) &&
				from >= segments*segmentSize && from <= c.total(func(s web.Stats) uint64 { return s.BytesToNeighbours })
		})
		for _, n := range c.nodes {
			if dials := n.link.dials.Load(); dials > segments/3 {
				t.Errorf("an owner of %d segments was dialled %d times", segments/3, dials)
			}
			if channels := n.proxy.Stats().Channels; len(channels) != 1 || channels[0].Viewers != 1 {
				t.Errorf("the channels are %+v", channels)
			}
		}
	})
}

func TestClusterSharesEveryKindOfSegment(t *testing.T) {
	t.Parallel()
	const count = 6
	var ranges []string
	for i := range count {
		ranges = append(ranges, fmt.Sprintf("#EXT-X-BYTERANGE:1000@%d", i*1000), "all.ts")
	}
	for name, kind := range map[string]struct {
		manifest string
		text     []byte
		paths    []string
	}{
		"live":         {"/a.m3u8", playlist(0, numbered("%d.ts", 0, count)...), numbered("%d.ts", 0, count)},
		"on demand":    {"/a.m3u8", playlist(0, append(numbered("%d.bin", 0, count), "#EXT-X-ENDLIST")...), numbered("%d.bin", 0, count)},
		"live ranges":  {"/a.m3u8", playlist(0, ranges...), slices.Repeat([]string{"all.ts"}, count)},
		"other ranges": {"/a.html", nil, slices.Repeat([]string{"all.ts"}, count)},
		"no manifest":  {"/a.html", nil, numbered("%d.ts", 0, count)},
		"DASH numbers": {"/a.mpd", mpd("07:59:00", "s$Number$.m4s", ""), numbered("s%d.m4s", 1, count)},
		"DASH times":   {"/a.mpd", mpd("07:59:00", "s$Time$.m4s", `<S t="3000" d="3000" r="5"/>`), strings.Fields("s3000.m4s s6000.m4s s9000.m4s s12000.m4s s15000.m4s s18000.m4s")},
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				c := newCampus(t)
				c.origin.put(kind.manifest, kind.text)
				// Two owners of three have at first no viewers, and no manifest.
				for _, n := range c.nodes {
					c.clock.advance(time.Second)
					n.load(kind.manifest)
					for i, path := range kind.paths {
						if c.origin.put("/"+path, video(path)); path != "all.ts" {
							n.want("/"+path, video(path))
							continue
						}
						n.get("/all.ts", "Range", fmt.Sprintf("bytes=%d-%d", i*1000, i*1000+999)).want(t, http.StatusPartialContent, video(path)[i*1000:][:1000])
					}
				}
				c.wantShared(c.fetches(slices.Compact(kind.paths)), count)
				if kind.text != nil && c.total(func(s web.Stats) uint64 { return min(s.BytesFetched, 1) }) < 2 {
					t.Error("one node keeps all")
				}
			})
		})
	}
}

func TestClusterHoldsMoreThanOneNode(t *testing.T) {
	t.Parallel()
	const memory, count = 1 << 20, 200
	names := numbered("%d.ts", 0, count)
	held := func(o *origin, list []byte, nodes ...*rig) (distinct int) {
		o.publish("", 0, names, forADay...)
		o.put("/live.m3u8", list)
		for _, name := range names {
			for _, n := range nodes {
				n.watch("", []string{name})
			}
			if bytes.Contains(list, []byte("ENDLIST")) { // or all of it would count as being watched now
				nodes[0].clock.advance(target)
			}
		}
		for _, name := range names {
			if slices.ContainsFunc(nodes, func(n *rig) bool { return n.get("/"+name, "Cache-Control", "only-if-cached").status == http.StatusOK }) {
				distinct++
			}
		}
		return distinct
	}
	for _, mode := range []timeshift.Mode{timeshift.CfE, timeshift.CfS} {
		t.Run(mode.String(), func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				c, alone := newCampus(t, withMemory(memory), withMode(mode)), newRig(t, withMemory(memory))
				one, three := held(alone.origin, playlist(0, names...), alone), held(c.origin, playlist(0, names...), c.nodes[0].rig, c.nodes[1].rig, c.nodes[2].rig)
				if t.Logf("one node holds %d, and three %d", one, three); one < memory/segmentSize/2 || three*10 < one*25 {
					t.Error("one is half empty, or three hold less than 2.5 times as many")
				}
			})
		})
	}
	t.Run("on demand", func(t *testing.T) {
		virtual(t, func(t *testing.T) {
			list := playlist(0, append(slices.Clone(names), "#EXT-X-ENDLIST")...)
			c, alone := newCampus(t, withMemory(memory)), newRig(t, withMemory(memory))
			one, three := held(alone.origin, list, alone), held(c.origin, list, c.nodes[0].rig, c.nodes[1].rig, c.nodes[2].rig)
			if t.Logf("one node holds %d, and three %d", one, three); one < memory/segmentSize/2 || three*10 < one*25 {
				t.Error("one is half empty, or three hold less than 2.5 times as many")
			}
		})
	})
}

func TestClusterKeepsAgeAndLife(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		owner, a, b := c.roles(7)
		c.origin.publish("", 7, []string{"7.ts"}, "Cache-Control", "max-age=10", "Age", "5")
		a.watch("", []string{"7.ts"})
		c.clock.advance(3 * time.Second)
		b.load("/live.m3u8")
		b.want("/7.ts", video("7.ts")).wantHeader(t, "Age", "8")
		b.get("/7.ts", "Range", "bytes=3-4").want(t, http.StatusPartialContent, video("7.ts")[3:5]).wantHeader(t, "Age", "8")
		testenv.Eventually(t, "both replies are counted", func() bool { return b.proxy.Stats().Hits >= 2 })
		if first, second, k := a.proxy.Stats(), b.proxy.Stats(), owner.proxy.Stats(); first.Misses != 1 || first.BytesFetched != 0 ||
			second.NeighbourHits != 1 || second.Hits != 2 || k.Hits+k.Misses != 0 || k.BytesFetched != segmentSize {
			t.Errorf("the counts are %+v, %+v and at the owner %+v", first.Counts, second.Counts, k.Counts)
		}
		c.clock.advance(2 * time.Second)
		c.origin.put("/7.ts", video("changed"))
		b.want("/7.ts", video("changed"))
	})
}

func TestClusterSharesNothingPrivate(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		owner, a, b := c.roles(7)
		c.origin.publish("", 7, numbered("%d.ts", 7, 10))
		a.load("/live.m3u8")
		b.load("/live.m3u8")
		a.want("/7.ts", video("7.ts"), "Cookie", "a=b")
		a.want("/7.ts", video("7.ts"), "Authorization", "Basic YTpi")
		if owner.link.dials.Load() != 0 {
			t.Error("credentials went to the owner")
		}
		c.origin.handle("/7.ts", http.NotFound)
		a.wantStatus("/7.ts", http.StatusNotFound)
		c.origin.put("/7.ts", video("own"), "Set-Cookie", "a=b")
		a.want("/7.ts", video("own")).wantHeader(t, "Set-Cookie", "a=b")
		before := len(c.origin.asked("/7.ts"))
		a.want("/7.ts", video("own"))
		c.origin.wantFetches(t, "/7.ts", before+1)
		if sent := owner.proxy.Stats().BytesToNeighbours; sent != 0 || len(a.link.Failures()) != 0 {
			t.Errorf("the owner sent %d bytes, and was blamed %d times", sent, len(a.link.Failures()))
		}

		c.origin.handle("/10.ts", func(w http.ResponseWriter, r *http.Request) {
			file(video(r.Header.Get("X-Kind")), "Vary", "X-Kind")(w, r)
		})
		owner.load("/live.m3u8")
		owner.want("/10.ts", video("one"), "X-Kind", "one")
		b.want("/10.ts", video("two"), "X-Kind", "two")
		b.want("/10.ts", video("one"), "X-Kind", "one")
	})
}

func TestClusterKeepsOriginsApart(t *testing.T) {
	virtual(t, func(t *testing.T) {
		other := newOrigin(t, &clock{}, httptest.NewServer)
		made := 0
		c := newCampus(t, func(cfg *web.Config) {
			if made++; made == 1 {
				cfg.Origins[0].URL = parseURL(t, other.URL)
			}
		})
		names := numbered("%d.ts", 0, 3)
		other.publish("other", 0, names)
		c.origin.publish("", 0, names)
		c.nodes[0].watch("other", names)
		c.nodes[1].watch("", names)
		c.nodes[2].watch("", names)
		for _, name := range names {
			other.wantFetches(t, "/"+name, 1)
		}
		if s := c.nodes[0].proxy.Stats(); s.BytesToNeighbours+s.BytesFromNeighbours != 0 {
			t.Errorf("the odd node's counts are %+v", s.Counts)
		}
	})
}

func TestClusterSharesInterceptedVideoOnlyIfAllowed(t *testing.T) {
	virtual(t, func(t *testing.T) {
		for _, allowed := range []bool{true, false} {
			c := newCampus(t, func(cfg *web.Config) {
				if cfg.Origins = nil; allowed {
					cfg.Intercepts = func(to netip.AddrPort) bool { return to.Addr().IsLoopback() }
				}
			})
			owner, a, b := c.roles(7)
			other := newOrigin(t, c.clock, httptest.NewServer)
			for _, o := range []*origin{other, c.origin} {
				o.publish(o.URL, 7, []string{"7.ts"})
				for _, v := range []*viewer{a.dialling(o), b.dialling(o)} {
					v.load("/live.m3u8", "Host", "tv.example")
					v.want("/7.ts", video(o.URL+"7.ts"), "Host", "tv.example")
				}
				if o.wantFetches(t, "/7.ts", map[bool]int{true: 1, false: 2}[allowed]); o.asked("/7.ts")[0].Host != "tv.example" {
					t.Error("the origin got another Host")
				}
			}
			if fetched := owner.proxy.Stats().BytesFetched; (fetched > 0) != allowed {
				t.Errorf("allowed is %v, and the owner fetched %d bytes", allowed, fetched)
			}
		}
	})
}

func TestClusterShiftsFromTheOwners(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t, withMemory(1<<20))
		const aired = 90 // twice what one node holds
		n := c.nodes[0]
		live := &channel{rig: n.rig, next: 100}
		live.air(aired)
		const shifted = "/live.m3u8?shift=160s"
		testenv.Eventually(t, "the owners' windows are known", func() bool {
			got := n.get(shifted)
			// A playlist begins with the first segment whose owner has told of it.
			return got.status == http.StatusOK && strings.Count(string(got.body), "#EXTINF") == 3 && !strings.Contains(string(got.body), "GAP")
		})
		for i, entry := range n.entries(shifted) {
			n.want(entry.URL, live.content(110+i))
		}
		synctest.Wait() // a hit is counted once it has been sent
		if hits := n.proxy.Stats().NeighbourHits; hits != 2 {
			t.Errorf("%d of three segments came from neighbours", hits)
		}
		c.wantShared(c.fetches(numbered("%d.ts", 100, aired)), aired)
	})
}

package web_test

import (
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/web"
)

var faults = map[string]func(*node){"killed": (*node).kill, "frozen": (*node).freeze}

// faultRig has an asker that has seen a playlist with 7.ts, and that segment's owner.
func faultRig(t *testing.T) (c *campus, owner, asker *node) {
	c = newCampus(t)
	owner, asker, _ = c.roles(7)
	c.origin.publish("", 7, numbered("%d.ts", 7, 4))
	asker.load("/live.m3u8")
	return c, owner, asker
}

// thenAnother answers the first request with one handler, and all later ones with another.
func thenAnother(first, later http.HandlerFunc) http.HandlerFunc {
	var asked atomic.Bool
	return func(w http.ResponseWriter, r *http.Request) {
		if asked.Swap(true) {
			later(w, r)
		} else {
			first(w, r)
		}
	}
}

func wantSoon(t *testing.T, began time.Time) {
	t.Helper()
	if waited := time.Since(began); waited >= time.Second {
		t.Errorf("the viewers waited %v", waited)
	}
}

func TestOwnerFailsBeforeTheBody(t *testing.T) {
	t.Parallel()
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				_, owner, asker := faultRig(t)
				asker.want("/10.ts", video("10.ts")) // so that a connection is kept
				fault(owner)
				defer wantSoon(t, time.Now())
				asker.want("/7.ts", video("7.ts"))
			})
		})
	}
}

func TestOwnerFailsInMidBody(t *testing.T) {
	t.Parallel()
	body := video("7.ts")
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bothFramings(t, func(t *testing.T, sized bool) {
				virtual(t, func(t *testing.T) {
					c, owner, asker := faultRig(t)
					c.origin.handle("/7.ts", thenAnother(gated(body, 5000, nil, sized), file(body)))
					viewers := []*reply{asker.started("/7.ts", 5000), asker.started("/7.ts", 5000)}
					fault(owner)
					began := time.Now()
					for _, v := range viewers {
						v.finish().want(t, http.StatusOK, body)
					}
					wantSoon(t, began)
					asker.want("/7.ts", body)
					c.origin.wantFetches(t, "/7.ts", 2)
				})
			})
		})
	}
}

func TestAnotherObjectIsNeverSplicedOn(t *testing.T) {
	t.Parallel()
	body := video("7.ts")
	for name, later := range map[string][]byte{"other bytes": video("other"), "longer": append(slices.Clone(body), 1), "shorter": body[:9000]} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				c, owner, asker := faultRig(t)
				c.origin.handle("/7.ts", thenAnother(gated(body, 5000, nil, true), file(later)))
				v := asker.started("/7.ts", 5000)
				if owner.kill(); v.finish().err == nil {
					t.Errorf("the viewer got %d bytes, and no error", len(v.body))
				}
				asker.want("/7.ts", later)
			})
		})
	}
}

func TestCutAtTheOriginShowsThroughTheOwner(t *testing.T) {
	t.Parallel()
	bothFramings(t, func(t *testing.T, sized bool) {
		virtual(t, func(t *testing.T) {
			c, _, asker := faultRig(t)
			c.origin.handle("/7.ts", func(w http.ResponseWriter, r *http.Request) {
				open := make(chan struct{})
				close(open)
				if sized {
					w.Header().Set("Content-Length", "20000")
				}
				gated(video("7.ts")[:5000], 5000, open, false)(w, r)
				panic(http.ErrAbortHandler)
			})
			if got := asker.get("/7.ts"); got.err == nil {
				t.Errorf("the viewer got %d bytes, and no error", len(got.body))
			}
			c.origin.put("/7.ts", video("7.ts"))
			asker.want("/7.ts", video("7.ts"))
		})
	})
}

// The origin answers in the order of asking, as a slow one does.
func TestSlowOriginSendsOneBody(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c, _, asker := faultRig(t)
		second := make(chan struct{})
		c.origin.handle("/7.ts", thenAnother(func(w http.ResponseWriter, r *http.Request) {
			select {
			case <-second:
				file(video("7.ts"))(w, r)
			case <-r.Context().Done():
			}
		}, func(_ http.ResponseWriter, r *http.Request) {
			close(second)
			<-r.Context().Done()
		}))
		asker.want("/7.ts", video("7.ts"))
		if fetched := c.total(func(s web.Stats) uint64 { return s.BytesFetched }); fetched != segmentSize {
			t.Errorf("%d bytes crossed the uplink", fetched)
		}
	})
}

func TestWrongTablesDoNotLoop(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		names := numbered("%d.ts", 0, 20)
		c.origin.publish("", 0, names)
		for i, n := range c.nodes {
			n.link.owner.Store(new(c.nodes[(i+1)%3].link.name()))
			n.load("/live.m3u8")
		}
		for _, name := range names {
			for _, got := range crowd(3, func(i int) *reply { return c.nodes[i].get("/" + name) })() {
				got.want(t, http.StatusOK, video(name))
			}
			if fetches := c.fetches([]string{name}); fetches > 3 {
				t.Errorf("%s was fetched %d times", name, fetches)
			}
		}
		if !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.link.disowns.Load() > 0 }) {
			t.Error("nobody learnt that its table is wrong")
		}
	})
}

func TestOwnerNeverGivesTheLastBroadcast(t *testing.T) {
	t.Parallel()
	names := numbered("%d.ts", 0, 3)
	for name, between := range map[string]func(c *campus, watcher, asker *node) (list []byte, header []string){
		"the asker saw it go back": func(c *campus, _, asker *node) ([]byte, []string) {
			c.origin.publish("old", 1, numbered("%d.ts", 1, 3))
			asker.load("/live.m3u8")
			return playlist(0, names...), nil
		},
		"the asker is new, and time has passed": func(c *campus, _, _ *node) ([]byte, []string) {
			c.clock.advance(5 * target)
			return playlist(0, names...), nil
		},
		"the playlist is shorter": func(*campus, *node, *node) ([]byte, []string) { return playlist(0, "0.ts"), nil },
		"the validator is new": func(*campus, *node, *node) ([]byte, []string) {
			return playlist(0, names...), []string{"Etag", `"new"`}
		},
		"the duration is another": func(*campus, *node, *node) ([]byte, []string) {
			return append(playlist(0), "#EXTINF:1.9,\n0.ts\n#EXTINF:2,\n1.ts\n#EXTINF:2,\n2.ts\n"...), nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				c := newCampus(t)
				_, watcher, asker := c.roles(0)
				c.origin.publish("old", 0, names)
				c.origin.put("/live.m3u8", playlist(0, names...), "Etag", `"old"`)
				watcher.watch("old", names)
				c.clock.advance(time.Second)
				list, header := between(c, watcher, asker)
				c.clock.advance(time.Second)
				c.origin.publish("new", 0, names)
				c.origin.put("/live.m3u8", list, header...)
				asker.watch("new", names[:1])
			})
		})
	}
}

func TestStragglerLeavesNothingForTheNewBroadcast(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		owner, a, b := c.roles(2)
		names := numbered("%d.ts", 0, 3)
		step := func(broadcast string, listed []string) {
			c.clock.advance(target)
			c.origin.publish(broadcast, 0, listed)
			for _, n := range c.nodes {
				n.load("/live.m3u8")
			}
		}
		step("old", names)
		step("new", names[:1])
		a.want("/2.ts", video("old2.ts")) // the origin has yet to overwrite it
		step("new", names)
		for _, n := range []*node{b, owner, a} {
			n.want("/2.ts", video("new2.ts"))
		}
		c.origin.wantFetches(t, "/2.ts", 2)
	})
}

func TestDASHRestartAcrossNodes(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t)
		owner, a, b := c.roles(1)
		for i, n := range []*node{a, b, owner} {
			start := []string{"07:59:40", "07:59:50", "07:59:58"}[i]
			c.origin.put("/live.mpd", mpd(start, "s$Number$.m4s", ""))
			c.origin.put("/s1.m4s", video(start))
			n.load("/live.mpd")
			n.want("/s1.m4s", video(start))
			c.clock.advance(time.Second)
		}
	})
}

func TestLongerObjectIsNotCutToTheOwnersLength(t *testing.T) {
	t.Parallel()
	bothFramings(t, func(t *testing.T, sized bool) {
		virtual(t, func(t *testing.T) {
			c, owner, asker := faultRig(t)
			body := video("7.ts")
			longer := append(slices.Clone(body), "more"...)
			c.origin.handle("/7.ts", thenAnother(gated(body, 5000, nil, true), func(w http.ResponseWriter, r *http.Request) {
				gate := make(chan struct{}) // so that a read ends just at the owner's length
				time.AfterFunc(200*time.Millisecond, func() { close(gate) })
				gated(longer, len(body), gate, sized)(w, r)
			}))
			v := asker.started("/7.ts", 5000)
			if owner.kill(); v.finish().err == nil {
				t.Errorf("the viewer got %d of %d bytes, and no error", len(v.body), len(longer))
			}
		})
	})
}

func TestOriginMayGoOnInChunks(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c, owner, asker := faultRig(t)
		body, open := video("7.ts"), make(chan struct{})
		close(open)
		c.origin.handle("/7.ts", thenAnother(gated(body, 5000, nil, true), gated(body, len(body), open, false)))
		v := asker.started("/7.ts", 5000)
		owner.kill()
		v.finish().want(t, http.StatusOK, body)
	})
}

func TestOriginFallsSilentOnlyToTheOwner(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t, func(cfg *web.Config) { cfg.IdleTimeout = 2 * time.Second })
		_, asker, _ := c.roles(7)
		c.origin.publish("", 7, numbered("%d.ts", 7, 4))
		asker.load("/live.m3u8")
		body := video("7.ts")
		c.origin.handle("/7.ts", thenAnother(gated(body, 5000, nil, true), file(body)))
		asker.want("/7.ts", body)
	})
}

func TestWhatOnlyTheOwnerCanHoldIsNotLostWithIt(t *testing.T) {
	virtual(t, func(t *testing.T) {
		made := 0
		c := newCampus(t, func(cfg *web.Config) {
			if made++; made == 3 {
				withMemory(256 << 10)(cfg)
			}
		})
		owner, asker, _ := c.roles(7)
		body := noise("", 1<<20)
		c.origin.publish("", 7, []string{"7.ts"})
		c.origin.put("/7.ts", body)
		owner.load("/live.m3u8")
		owner.want("/7.ts", body)
		asker.load("/live.m3u8")
		asker.get("/7.ts", "Range", "bytes=5-200004").want(t, http.StatusPartialContent, body[5:200005])
		v := asker.started("/7.ts", 1000)
		owner.kill()
		v.finish().want(t, http.StatusOK, body)
	})
}

func TestBusyOwnerIsToldOf(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c, owner, asker := faultRig(t)
		other := peer.New(c.peers.Join("other"), func(*peer.Stream) {})
		defer other.Close()
		for range peer.MaxStreams {
			if _, err := other.Open(t.Context(), owner.link.name()); err != nil {
				t.Fatal(err)
			}
		}
		asker.want("/7.ts", video("7.ts"))
		asker.wantWarning("owner_busy")
	})
}

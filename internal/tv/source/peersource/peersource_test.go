package peersource_test

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"net/url"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/cluster/peer/peertest"
	"slwcache/internal/front"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/peersource"
	"slwcache/internal/tv/tuner"
)

var h264 = tslab.Signal{Coding: mpegts.H264}

func listing(id string) tv.Listing {
	return tv.Listing{ID: id, Address: tv.Address{URL: &url.URL{Scheme: "http", Host: "provider", Path: "/" + id}}}
}

type node struct {
	*peertest.Transport
	*tuner.Tuner
	t        *testing.T
	peers    *peersource.Node
	warnings *front.Warnings
	owner    atomic.Value
	open     atomic.Int64 // upstreams

	lacks, cutOff, hangs, passes atomic.Bool
}

func (n *node) Owner(uint64) string { return n.owner.Load().(string) }
func (n *node) Close() error        { return n.Transport.Close() }

func (n *node) fetch(ctx context.Context, _ tv.Address, to tv.Sink) error {
	n.open.Add(1)
	defer n.open.Add(-1)
	to.Title("News")
	for frame := 20; !n.cutOff.Load() && pause.For(ctx, tslab.FrameTime); {
		if !n.hangs.Load() {
			_, _ = to.Write(h264.Frames(frame, frame+1))
			frame++
		}
	}
	return errors.New("no route")
}

// run tests two nodes, which both take a for the owner.
func run(t *testing.T, limit int, test func(t *testing.T, a, b *node)) {
	synctest.Test(t, func(t *testing.T) {
		var network peertest.Network
		start := func(name, owner string) *node {
			c, err := cache.Open(4 << 20)
			if err != nil {
				t.Fatal(err)
			}
			n := &node{Transport: network.Join(name), t: t, warnings: front.NewWarnings(zerolog.Nop(), time.Now)}
			n.owner.Store(owner)
			most := func(tv.Address) (string, int) { return "provider", limit }
			n.Tuner = tuner.New(tuner.Config{
				Pool: timeline.NewPool(c, timeline.Config{}), Account: c.Account(), Limit: most,
				Source: func(ctx context.Context, from tv.Address, to tv.Sink) error { return n.peers.Receive(ctx, from, to) },
			})
			n.peers = peersource.New(peersource.Config{
				Link: n, Source: n.fetch, Limit: most, PassThrough: n.passes.Load, Warnings: n.warnings,
				Find: func(r peersource.Request) (*tuner.Channel, bool) {
					for _, l := range []tv.Listing{listing("1"), listing("2")} {
						if peersource.DigestOf(l.Address) == r.Digest && !n.lacks.Load() {
							return n.Channel(l), true
						}
					}
					return nil, false
				},
			})
			t.Cleanup(func() {
				n.Tuner.Close()
				n.peers.Close()
				c.Close()
			})
			return n
		}
		test(t, start("a", ""), start("b", "a"))
	})
}

type viewer struct {
	*tuner.Viewing
	longest atomic.Int64 // wait for bytes
	last    atomic.Int64
}

func (n *node) watch(id string) (*viewer, error) {
	c, v := n.Channel(listing(id)), new(viewer)
	v.last.Store(time.Now().UnixNano())
	var err error
	if v.Viewing, err = c.Watch(netip.MustParseAddr("10.0.0.1")); err != nil {
		return nil, err
	}
	key, err := v.Live(n.t.Context())
	if err != nil {
		v.Close()
		return nil, err
	}
	go func() {
		r := c.Tape().At(key)
		defer r.Close()
		for ready, err := r.Wait(n.t.Context()); err == nil; ready, err = r.Wait(n.t.Context()) {
			sent, _ := io.CopyN(io.Discard, r, ready)
			v.Sent(sent)
			now := time.Now().UnixNano()
			v.longest.Store(max(v.longest.Load(), now-v.last.Swap(now)))
		}
	}()
	return v, nil
}

func (n *node) mustWatch(id string) *viewer {
	n.t.Helper()
	v, err := n.watch(id)
	if err != nil {
		n.t.Fatal(err)
	}
	return v
}

func wantUpstreams(t *testing.T, after time.Duration, a, b *node, want [2]int64) {
	t.Helper()
	time.Sleep(after)
	synctest.Wait()
	if got := [2]int64{a.open.Load(), b.open.Load()}; got != want {
		t.Fatalf("the nodes have %v upstreams, not %v", got, want)
	}
}

func TestTheOwnerFetchesForAll(t *testing.T) {
	run(t, 0, func(t *testing.T, a, b *node) {
		v := b.mustWatch("1")
		wantUpstreams(t, 10*time.Second, a, b, [2]int64{1, 0})
		lender, borrower := a.Stats()[0], b.Stats()[0]
		if lender.Viewers != 0 || lender.Requests() != 0 || lender.BytesServed != 0 || lender.BytesToNeighbours != borrower.BytesFromNeighbours ||
			borrower.BytesFetched != 0 || borrower.BytesServed == 0 || borrower.NeighbourHits != 1 || borrower.Requests() != 1 || b.Channel(listing("1")).Title() != "News" {
			t.Errorf("the owner has %+v, and the other %+v", lender, borrower)
		}
		v.Close()
		wantUpstreams(t, 15*time.Second, a, b, [2]int64{0, 0})
	})
}

func TestANodeFetchesForItselfAndGoesBack(t *testing.T) {
	set := func(flag func(*node) *atomic.Bool) func(*node) func() {
		return func(a *node) func() {
			flag(a).Store(true)
			return func() { flag(a).Store(false) }
		}
	}
	for name, fail := range map[string]func(a *node) (mend func()){
		"frozen":       (*node).Freeze,
		"cut off":      set(func(a *node) *atomic.Bool { return &a.cutOff }),
		"no stream":    set(func(a *node) *atomic.Bool { return &a.hangs }),
		"pass-through": set(func(a *node) *atomic.Bool { return &a.passes }),
		"no channel":   set(func(a *node) *atomic.Bool { return &a.lacks }),
		"each takes the other for the owner": func(a *node) func() {
			a.owner.Store("b")
			return func() { a.owner.Store("") }
		},
	} {
		for _, before := range []bool{true, false} {
			if !before && name == "no channel" {
				continue // a loan outlasts its listing, as a viewing does
			}
			t.Run(name, func(t *testing.T) {
				run(t, 0, func(t *testing.T, a, b *node) {
					var mend func()
					if before {
						mend = fail(a)
					}
					v := b.mustWatch("1")
					if time.Sleep(3 * time.Second); !before {
						mend = fail(a)
					}
					if time.Sleep(7 * time.Second); b.open.Load() != 1 || len(b.warnings.Recent()) != 1 {
						t.Errorf("it has %d upstreams, and warns %v", b.open.Load(), b.warnings.Recent())
					}
					mend()
					wantUpstreams(t, 20*time.Second, a, b, [2]int64{1, 0})
					if waited := time.Duration(max(v.longest.Load(), time.Now().UnixNano()-v.last.Load())); waited > 6*time.Second || b.Stats()[0].Reconnections != 0 {
						t.Errorf("the viewer waited %v: %+v", waited, b.Stats())
					}
				})
			})
		}
	}
}

func TestAProvidersLimitHoldsForTheCluster(t *testing.T) {
	run(t, 1, func(t *testing.T, a, b *node) {
		here, there := a.mustWatch("1"), b.mustWatch("1")
		there.Close()
		if _, err := b.watch("2"); !errors.Is(err, tuner.ErrLimit) {
			t.Errorf("a second channel: %v", err)
		}
		wantUpstreams(t, 2*time.Second, a, b, [2]int64{1, 0})
		here.Close()
		b.mustWatch("2").Close()
		b.mustWatch("1") // while the other lingers on both nodes
		wantUpstreams(t, 2*time.Second, a, b, [2]int64{1, 0})
	})
}

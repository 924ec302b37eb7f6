// Package tvfront is the gateway's front for IPTV: the channels of a list, and multicast groups.
// It has no port of its own, and offers its channels to the HTTP and RTSP fronts.
package tvfront

import (
	"context"
	"net/netip"
	"sync/atomic"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/config"
	"slwcache/internal/front/adapter"
	"slwcache/internal/tv"
	"slwcache/internal/tv/m3u"
	"slwcache/internal/tv/output/hls"
	"slwcache/internal/tv/routes"
	"slwcache/internal/tv/source/multicast"
	"slwcache/internal/tv/source/peersource"
	"slwcache/internal/tv/tuner"
)

const name = "tv"

// Kind is the front of --m3u and --multicast.
var Kind = adapter.Kind{Name: name, Wanted: config.Config.HasTV, Open: open}

type relay struct {
	env     *adapter.Env
	account *cache.Account
	sources map[string]tv.Source // by scheme
	routes  routes.Routes
	now     atomic.Pointer[inForce]
	tuner   *tuner.Tuner             // nil until Start
	hls     *hls.Output              // likewise
	peers   *peersource.Node         // nil outside a cluster too
	last    atomic.Pointer[snapshot] // from before Close, which empties the tuner

	ownGuide    listGuide
	passThrough atomic.Bool
}

// inForce is what a reload replaces.
type inForce struct {
	cfg    config.Config
	list   *m3u.List // nil without --m3u
	limits config.ProviderLimits
}

func open(env *adapter.Env) (adapter.Front, error) {
	f := &relay{env: env, account: env.Cache.Account(), ownGuide: listGuide{changed: make(chan struct{}, 1)}}
	var now *inForce
	err := f.openSources()
	if err == nil {
		now, err = f.read(env.Config)
	}
	if err != nil {
		f.account.Close()
		return nil, err
	}
	f.now.Store(now)
	f.routes = routes.Routes{Channel: f.channel, Zone: env.Zone, Guide: f.guide}
	if env.Config.M3U != "" {
		f.routes.List, env.Channel, env.Programme = f.list, f.listed, f.programmes(env.Programme)
	}
	if env.Config.Multicast != "" {
		f.routes.MayJoin = func(group netip.Addr) bool { return f.now.Load().cfg.MayJoin(group) }
	}
	env.Routes = &f.routes
	return f, nil
}

func (f *relay) read(cfg config.Config) (now *inForce, err error) {
	now = &inForce{cfg: cfg}
	if now.limits, err = cfg.Providers(); err == nil {
		now.list, err = cfg.OpenList(context.Background(), f.env.Log, f.ownGuide.review)
	}
	return now, err
}

func (f *relay) Start() error {
	env := f.env
	f.tuner = tuner.New(tuner.Config{Pool: env.Timelines, Account: f.account, Log: env.Log, Warnings: env.Warnings, Source: f.supply, Limit: f.limit})
	f.joinCluster()
	f.hls = hls.New(hls.Config{Account: f.account, Zone: env.Zone})
	f.routes.HLS = f.hls.Serve
	var running context.Context
	running, f.ownGuide.stop = context.WithCancel(context.Background())
	f.ownGuide.running.Go(func() { f.followGuide(running) })
	return nil
}

func (f *relay) list() *m3u.List { return f.now.Load().list }

func (f *relay) listed(id string) (*tuner.Channel, bool) {
	listing, found := f.list().Find(id)
	if !found {
		return nil, false
	}
	return f.channel(listing), true
}

func (f *relay) channel(l tv.Listing) *tuner.Channel {
	l.Address = spelt(l.Address)
	return f.tuner.Channel(l)
}

// spelt writes a group in one way, so that the list and /udp/ share its upstream.
func spelt(a tv.Address) tv.Address {
	if a.Multicast() {
		if address, err := multicast.Parse(a.URL.String()); err == nil {
			return address
		}
	}
	return a
}

func (f *relay) limit(a tv.Address) (provider string, most int) {
	if a.Multicast() {
		return "multicast", f.env.Config.MostGroups()
	}
	return f.now.Load().limits.For(a.URL)
}

// Reload reads the list anew. Viewers keep their channels, listed or not.
func (f *relay) Reload(next config.Config) (adapter.Pending, error) {
	old := f.now.Load()
	fresh, err := f.read(next)
	if err != nil {
		return nil, err
	}
	if next.M3U == old.cfg.M3U && len(fresh.list.Listings()) == 0 { // its server is down, or slow
		fresh.list.Close()
		fresh.list = old.list
	}
	return func(commit bool) error {
		spare := fresh
		if commit {
			spare = f.now.Swap(fresh)
			f.ownGuide.review()
		}
		if fresh.list != old.list {
			spare.list.Close()
		}
		return nil
	}, nil
}

// PassThrough only ends the sharing with other nodes: a channel has no other way to its viewers.
func (f *relay) PassThrough(on bool) { f.passThrough.Store(on) }

// LeaveAlone changes nothing.
func (*relay) LeaveAlone([]netip.Prefix) {}

func (f *relay) Announce(e *zerolog.Event) {
	if f.env.Config.M3U != "" {
		e.Int("channels", len(f.list().Listings()))
	}
	if f.env.Config.Multicast != "" {
		e.Str("multicast", f.env.Config.Multicast)
	}
}

func (f *relay) Close() error {
	f.list().Close()
	f.ownGuide.close()
	if f.tuner != nil {
		f.last.Store(f.snapshot())
		f.hls.Close()
		if f.tuner.Close(); f.peers != nil {
			f.peers.Close()
		}
	}
	f.account.Close()
	return nil
}

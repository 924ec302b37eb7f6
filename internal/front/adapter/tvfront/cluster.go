package tvfront

import (
	"context"

	"slwcache/internal/cluster"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/multicast"
	"slwcache/internal/tv/source/peersource"
	"slwcache/internal/tv/tuner"
)

// joinCluster is called once the tuner is there.
func (f *relay) joinCluster() {
	if f.env.Cluster != nil {
		f.peers = peersource.New(peersource.Config{
			Link: f.env.Cluster.Link(cluster.FrontTV), Source: f.receive, Find: f.lendable, Limit: f.limit,
			PassThrough: f.passThrough.Load, Warnings: f.env.Warnings,
		})
	}
}

// supply asks the channel's owner first, in a cluster.
func (f *relay) supply(ctx context.Context, from tv.Address, to tv.Sink) error {
	if f.peers != nil {
		return f.peers.Receive(ctx, from, to)
	}
	return f.receive(ctx, from, to)
}

// lendable finds only what this node's own viewers could ask for.
func (f *relay) lendable(r peersource.Request) (*tuner.Channel, bool) {
	if r.Group != "" && f.env.Config.Multicast == "" {
		return nil, false
	}
	if address, err := multicast.Parse(r.Group); err == nil && peersource.DigestOf(address) == r.Digest {
		if group, err := multicast.ParseGroup(r.Group); err == nil && f.now.Load().cfg.MayJoin(group.Addr()) {
			return f.channel(tv.Listing{Address: address, ID: "/udp/" + group.String()}), true
		}
	}
	for _, l := range f.list().Listings() {
		if l.Multicast() == (r.Group != "") && peersource.DigestOf(spelt(l.Address)) == r.Digest {
			return f.channel(l), true
		}
	}
	return nil, false
}

package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
)

// ScenarioCluster plays the same channels behind three gateways that act as one
// cache. Every viewer watches over HLS, and in namespaces over PPSPP as well.
const ScenarioCluster = "cluster"

func runCluster(ctx context.Context, cfg Config) (result Result, err error) {
	district, reason, err := inNamespaces(cfg, func() (*lab.District, error) {
		return lab.NewDistrict(clusterNodes, cfg.Viewers, cfg.Channels)
	})
	if err != nil {
		return Result{}, err
	}
	wire, message := WireLoopback, "playing live HLS through three gateways, on loopback"
	if district != nil {
		defer func() { err = errors.Join(err, district.Close()) }()
		wire, message = WireNamespaces, message+", and PPSPP through their LANs, in network namespaces"
	}
	origin, err := hlslab.Start()
	if err != nil {
		return Result{}, err
	}
	defer origin.Close()
	nodes, err := startNodes(cfg, origin.URL(), district)
	defer func() { err = errors.Join(err, nodes.close()) }()
	if err == nil {
		err = nodes.awaitLabels(ctx)
	}
	if err != nil {
		return Result{}, err
	}
	parts, err := newParts(cfg.show(), origin, nodes, district)
	if err != nil {
		return Result{}, err
	}

	cfg.Log.Info().Int("viewers", cfg.Viewers).Int("channels", cfg.Channels).Msg(message)
	result, err = cfg.measure(ctx, nodes, parts.channels, func() error { return parts.play(ctx) })
	awaitCounts(nodes, result.Received)
	result.Wire, result.WireReason, result.Viewers = wire, reason, cfg.Viewers
	result.Status, result.Cooperation = nodes.Status(), parts.cooperation()
	result.Nodes = nodes.report(cfg.Viewers)
	result.matchChannels()
	return result, err
}

// part is the show over one protocol.
type part struct {
	protocol string
	channels func() []lab.Channel
	play     func(context.Context) error
	reach    *reach
}

type parts []part

func newParts(show lab.Show, origin *hlslab.Server, nodes nodes, district *lab.District) (parts, error) {
	web := part{protocol: admin.HLS, reach: new(reach)}
	show.Witness = web.reach
	players, err := hlslab.NewAudience(show)
	if err != nil {
		return nil, err
	}
	origin.Mount("", players.Origin())
	web.channels = players.Channels
	web.play = func(ctx context.Context) error { return players.RunAcross(ctx, nodes.ways()) }
	if district == nil {
		return parts{web}, nil
	}
	swarm := part{protocol: admin.PPSPP, reach: new(reach)}
	show.Witness = swarm.reach
	peers, err := ppspplab.NewAudience(show)
	if err != nil {
		return nil, err
	}
	swarm.channels = peers.Channels
	swarm.play = func(ctx context.Context) error { return peers.RunOn(ctx, district) }
	return parts{web, swarm}, nil
}

func (ps parts) channels() (channels []lab.Channel) {
	for _, p := range ps {
		channels = slices.Concat(channels, p.channels())
	}
	return channels
}

func (ps parts) play(ctx context.Context) error {
	var playing errgroup.Group
	for _, p := range ps {
		playing.Go(func() error {
			if err := p.play(ctx); err != nil {
				return fmt.Errorf("%s: %w", p.protocol, err)
			}
			return nil
		})
	}
	return playing.Wait()
}

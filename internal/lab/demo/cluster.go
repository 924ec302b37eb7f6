package demo

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/pause"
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

const (
	clusterNodes = 3
	keyBytes     = 32
	labelLimit   = 30 * time.Second
)

// nodes are the gateways of "slwcache run --cluster", which meet on loopback.
type nodes []*gateway.Gateway

// startNodes gives each node a LAN if there is a district. Even after an error
// the nodes must be closed.
func startNodes(cfg Config, origin string, district *lab.District) (ns nodes, err error) {
	dir, err := os.MkdirTemp("", "slwcache-demo")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	node, key := cfg.reverseProxy(origin), make([]byte, keyBytes)
	node.Cluster, node.ClusterKeyFile = loopback+":0", filepath.Join(dir, "cluster.key")
	_, _ = rand.Read(key) // it never fails
	if err := os.WriteFile(node.ClusterKeyFile, base64.StdEncoding.AppendEncode(nil, key), 0o600); err != nil {
		return nil, err
	}
	for i := range clusterNodes {
		node.ClusterName = fmt.Sprintf("node%d", i+1)
		if district != nil {
			node.LAN, node.Datapath, node.EnterLAN = []string{lab.LANInterface}, cfg.Datapath, district.Buildings[i].Gateway.Do
		}
		log := cfg.Log.With().Str("node", node.ClusterName).Logger()
		if log.GetLevel() == zerolog.InfoLevel {
			log = log.Level(zerolog.WarnLevel) // three nodes' comings and goings would bury the demo
		}
		g, err := gateway.Start(node, log)
		if err != nil {
			return ns, err
		}
		ns, node.Join = append(ns, g), append(node.Join, g.ClusterAddr().String())
	}
	return ns, nil
}

// awaitLabels waits until every node knows the others, and all have settled.
func (ns nodes) awaitLabels(ctx context.Context) error {
	if pause.Until(ctx, settleInterval, labelLimit, ns.settled) != nil && ctx.Err() == nil {
		return fmt.Errorf("the nodes did not agree on labels within %v", labelLimit)
	}
	return nil
}

func (ns nodes) settled() bool {
	for _, g := range ns {
		if c := g.Status().Cluster; !c.Settled || len(c.Members) != len(ns) {
			return false
		}
	}
	return true
}

func (ns nodes) ways() (ways []lab.Way) {
	for _, g := range ns {
		ways = append(ways, lab.Way{Base: "http://" + g.Status().HTTP.Address})
	}
	return ways
}

// Purge empties a channel on every node.
func (ns nodes) Purge(channel string) (found bool) {
	for _, g := range ns {
		found = g.Purge(channel) || found
	}
	return found
}

// PassThrough switches every node.
func (ns nodes) PassThrough(on bool) {
	for _, g := range ns {
		g.PassThrough(on)
	}
}

func (ns nodes) close() (err error) {
	for _, g := range ns {
		err = errors.Join(err, g.Close())
	}
	return err
}

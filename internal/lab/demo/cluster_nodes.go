package demo

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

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

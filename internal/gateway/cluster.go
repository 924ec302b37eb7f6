package gateway

import (
	"fmt"
	"net"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/policy/timeshift"
)

func (g *Gateway) joinCluster() error {
	env := &g.env
	if env.Config.Cluster == "" {
		return nil
	}
	cfg, err := env.Config.ClusterConfig()
	if err != nil {
		return err
	}
	cfg.Log = env.Log
	for _, kind := range g.wanted() {
		cfg.Fronts = append(cfg.Fronts, kind.Name)
	}
	env.Cluster, err = cluster.Start(cfg)
	if err != nil {
		return env.Config.Blame("cluster", err)
	}
	return nil
}

// leaveCluster comes before the fronts close, so that peers stop asking them.
func (g *Gateway) leaveCluster() error {
	if g.env.Cluster == nil {
		return nil
	}
	g.lastCluster.Store(new(g.env.Cluster.Status()))
	if err := g.env.Cluster.Close(); err != nil {
		return fmt.Errorf("leave the cluster: %w", err)
	}
	return nil
}

// ClusterAddr is where the cluster's port listens, or nil if there is none.
func (g *Gateway) ClusterAddr() net.Addr {
	if g.env.Cluster == nil {
		return nil
	}
	return g.env.Cluster.Addr()
}

func clusterOf(s cluster.Status, mode timeshift.Mode) *admin.Cluster {
	c := &admin.Cluster{
		Name: s.Name, Mode: mode.String(), ModeName: config.ModeName(mode), Label: s.Label, Labels: s.Labels,
		Settled: s.Settled, Refused: s.Refused, Problems: s.Problems, Members: make([]admin.Member, len(s.Members)),
	}
	for i, m := range s.Members {
		c.Members[i] = admin.Member{
			Name: m.Name, Address: m.Address, Self: m.Self, Label: m.Label, DistanceSeconds: m.Distance.Seconds(),
			Fronts: append([]string{}, m.Fronts...), Avoided: m.Avoided, BytesIn: m.BytesIn, BytesOut: m.BytesOut,
		}
	}
	return c
}

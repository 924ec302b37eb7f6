package gateway

import (
	"errors"
	"fmt"
	"net"
	"os"

	"slwcache/internal/cluster"
	"slwcache/internal/policy/timeshift"
	"slwcache/slw"
)

func (c Config) frontNames() (names []string) {
	if c.servesHTTP() {
		names = append(names, cluster.FrontHTTP)
	}
	if c.hasLAN() {
		names = append(names, cluster.FrontPPSPP)
	}
	if c.RTSP != "" {
		names = append(names, cluster.FrontRTSP)
	}
	return names
}

func (c Config) checkCluster() error {
	if c.Cluster == "" {
		return nil
	}
	_, err := c.setUpCluster()
	return err
}

func (c Config) setUpCluster() (cluster.Config, error) {
	cfg := cluster.Config{
		Address: c.Cluster, Advertise: c.ClusterAdvertise, Join: c.joins(),
		Name: c.ClusterName, Labels: c.ClusterLabels, Fronts: c.frontNames(),
	}
	_, err := net.ResolveTCPAddr("tcp", c.Cluster)
	if err != nil {
		return cfg, c.places.blame("cluster", err)
	}
	if c.ClusterAdvertise != "" {
		if _, err := net.ResolveTCPAddr("tcp", cluster.WithPort(c.ClusterAdvertise, "0")); err != nil {
			return cfg, c.places.blame("cluster_advertise", err)
		}
	}
	if cfg.Key, err = cluster.ReadKey(c.ClusterKeyFile); errors.Is(err, os.ErrNotExist) {
		return cfg, c.places.blamef("cluster_key_file", "%w; %s", err, keyAdvice)
	} else if err != nil {
		return cfg, c.places.blame("cluster_key_file", err)
	}
	cfg.Distances, err = c.distances()
	return cfg, err
}

func (g *Gateway) openCluster() error {
	cfg, err := g.cfg.setUpCluster()
	if err != nil {
		return err
	}
	if g.mode, err = g.cfg.mode(); err != nil {
		return err
	}
	cfg.Log = g.log
	if g.cluster, err = cluster.Start(cfg); err != nil {
		return g.cfg.places.blame("cluster", err)
	}
	return nil
}

// leaveCluster comes before the fronts close, so that neighbours stop asking them.
func (g *Gateway) leaveCluster() error {
	if g.cluster == nil {
		return nil
	}
	g.lastCluster.Store(new(g.cluster.Status()))
	if err := g.cluster.Close(); err != nil {
		return fmt.Errorf("leave the cluster: %w", err)
	}
	return nil
}

// ClusterAddr is where the cluster's port listens, or nil if there is none.
func (g *Gateway) ClusterAddr() net.Addr {
	if g.cluster == nil {
		return nil
	}
	return g.cluster.Addr()
}

// copiesIn is the part of the LAN's memory that other members' pieces may keep.
func copiesIn(mode timeshift.Mode) float64 {
	switch mode {
	case timeshift.CfS:
		return 0
	case timeshift.CfA:
		return 1
	default:
		return slw.DefaultCopies
	}
}

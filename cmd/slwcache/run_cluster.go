package main

import (
	"github.com/spf13/pflag"

	"slwcache/internal/gateway"
)

func (o *runOptions) defineCluster(flags *pflag.FlagSet) {
	cfg := &o.cfg
	onceVar(flags, &cfg.Cluster, "cluster", "share one cache with other gateways, over TCP and UDP on this `ADDR`, such as 10.0.0.1:7946", "one slwcache is in one cluster; other members go in --join")
	onceVar(flags, &cfg.ClusterKeyFile, "cluster-key-file", "the `FILE` with the members' key; make it with: "+gateway.MakeKey, "a cluster has one key")
	flags.StringSliceVar(&cfg.Join, "join", nil, "the --cluster `ADDRS` of other members; one that runs is enough")
	flags.StringVar(&cfg.ClusterName, "cluster-name", "", "this member's `NAME`, which no other may have (default its address)")
	flags.StringVar(&cfg.ClusterAdvertise, "cluster-advertise", "", "the `ADDR` at which other members reach this one, if --cluster does not say")
	choiceVar(flags, &cfg.ClusterMode, "cluster-mode", "", gateway.ClusterModes(), "keep this member's share and the hottest of the rest, only its share, or whatever is popular here")
	flags.Lookup("cluster-mode").DefValue = gateway.DefaultClusterMode
	flags.Func("cluster-labels", "split the pieces into `K` shares, or as many as there are members (default 6)", func(text string) (err error) {
		cfg.ClusterLabels, err = gateway.ParseLabels(text)
		return err
	})
	flags.StringSliceVar(&cfg.ClusterDistances, "cluster-distance", nil, "`NAME=TIME` pairs that replace the measured round trips to members, such as library=5ms")
}

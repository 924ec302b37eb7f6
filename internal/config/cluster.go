package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/policy/timeshift"
)

const (
	// MakeKey is a command that writes a cluster's key.
	MakeKey = "(umask 077; openssl rand -base64 32 > cluster.key)"

	keyAdvice = "make a key with " + MakeKey + " and copy it to every member"

	maxDistance = 10 * time.Second

	examplePort   = ":7946"
	exampleMember = "10.0.0.2" + examplePort
)

var errLabels = fmt.Errorf("give a whole number from 1 to %d", cluster.MaxLabels)

// parseLabels reads a value of Config.ClusterLabels.
func parseLabels(text string) (int, error) {
	labels, err := strconv.Atoi(text)
	if err != nil || labels < 1 || labels > cluster.MaxLabels {
		return 0, errLabels
	}
	return labels, nil
}

// ClusterModes lists the values of Config.ClusterMode. The paper's names for them are valid too.
func ClusterModes() []string {
	return []string{timeshift.CfE: defaultClusterMode, timeshift.CfS: "partition", timeshift.CfA: "replicate"}
}

// ModeName is the word that admins see for a mode.
func ModeName(mode timeshift.Mode) string { return ClusterModes()[mode] }

// Mode is how the gateway shares the work with its peers.
func (c Config) Mode() (timeshift.Mode, error) {
	name := strings.ToLower(cmp.Or(c.ClusterMode, defaultClusterMode))
	if i := slices.Index(ClusterModes(), name); i >= 0 {
		return timeshift.Mode(i), nil
	}
	mode, err := timeshift.ParseMode(name)
	if err != nil {
		return mode, c.places.blamef("cluster_mode", "unknown mode %.40q: choose one of %s", c.ClusterMode, strings.Join(ClusterModes(), ", "))
	}
	return mode, nil
}

func validateCluster(c Config) error {
	_, err := c.Mode()
	switch {
	case err != nil:
		return err
	case c.Cluster == "":
		return c.refuseAny("needs --cluster (or cluster in the config), the address to listen on",
			"join", "cluster_key_file", "cluster_name", "cluster_advertise", "cluster_mode", "cluster_labels", "cluster_distance")
	case c.ClusterKeyFile == "":
		return c.places.blamef("cluster", "needs --cluster-key-file FILE (or cluster_key_file in the config); %s", keyAdvice)
	case c.ClusterLabels < 0 || c.ClusterLabels > cluster.MaxLabels:
		return c.places.blame("cluster_labels", errLabels)
	case c.ClusterName != "" && !cluster.ValidName(c.ClusterName):
		return c.places.blame("cluster_name", cluster.ErrName)
	}
	_, err = c.distances()
	return cmp.Or(c.validateAddress("cluster", c.Cluster, examplePort), validateMembers(c), err)
}

func validateMembers(c Config) error {
	if len(c.Join) > cluster.MaxSeeds {
		return c.places.blamef("join", "give at most %d members; one that runs is enough", cluster.MaxSeeds)
	}
	for _, address := range c.joins() {
		if !isReachable(address) {
			return c.places.blamef("join", "%q is not a member's host and port, such as %s", address, exampleMember)
		}
	}
	if c.ClusterAdvertise != "" && !isReachable(cluster.WithPort(c.ClusterAdvertise, "1")) {
		return c.places.blamef("cluster_advertise", "%q is not a host, or host and port, that others can reach, such as %s", c.ClusterAdvertise, exampleMember)
	}
	return nil
}

// joins drops the spaces of a list written as "a, b".
func (c Config) joins() []string {
	addresses := make([]string, len(c.Join))
	for i, address := range c.Join {
		addresses[i] = strings.TrimSpace(address)
	}
	return addresses
}

// isReachable reports whether address names one port of one host.
func isReachable(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err != nil || !isPort(port) || strings.Trim(port, "0") == "" {
		return false
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return !addr.IsUnspecified() && !addr.IsMulticast()
	}
	// Digits and dots alone are a mistyped address, not a name.
	return strings.Trim(host, "0123456789.") != "" && hostName.MatchString(host)
}

func (c Config) distances() (map[string]time.Duration, error) {
	distances := map[string]time.Duration{}
	for _, pair := range c.ClusterDistances {
		name, distance, err := parseDistance(pair)
		if _, repeated := distances[name]; err == nil && repeated {
			err = errors.New("this member already has a distance")
		}
		if err != nil {
			return nil, c.places.blamef("cluster_distance", "%q: %w", pair, err)
		}
		distances[name] = distance
	}
	return distances, nil
}

func parseDistance(pair string) (name string, distance time.Duration, err error) {
	name, text, found := strings.Cut(pair, "=")
	if name = strings.TrimSpace(name); !found || !cluster.ValidName(name) {
		return "", 0, errors.New("give a member's name or address and its round trip, such as library=5ms")
	}
	distance, err = time.ParseDuration(strings.TrimSpace(text))
	if err != nil || distance <= 0 || distance > maxDistance {
		return "", 0, fmt.Errorf("give a time above 0 and up to %s with its unit, such as 5ms", maxDistance)
	}
	return name, distance, nil
}

func checkCluster(c Config) error {
	if c.Cluster == "" {
		return nil
	}
	_, err := c.ClusterConfig()
	return err
}

// ClusterConfig is this member's settings, with the key read.
func (c Config) ClusterConfig() (cluster.Config, error) {
	cfg := cluster.Config{
		Address: c.Cluster, Advertise: c.ClusterAdvertise, Join: c.joins(),
		Name: c.ClusterName, Labels: c.ClusterLabels,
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
	cfg.Key, err = cluster.ReadKey(c.ClusterKeyFile)
	if errors.Is(err, os.ErrNotExist) {
		return cfg, c.places.blamef("cluster_key_file", "%w; %s", err, keyAdvice)
	} else if err != nil {
		return cfg, c.places.blame("cluster_key_file", err)
	}
	cfg.Distances, err = c.distances()
	return cfg, err
}

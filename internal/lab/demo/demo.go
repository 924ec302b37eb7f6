// Package demo runs the gateway in a small campus of its own, and reports what
// the sources sent and what the viewers received.
package demo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/lab"
)

// What a demo uses unless told otherwise.
const (
	DefaultViewers  = 60
	defaultDuration = 20 * time.Second
)

// Unless told otherwise there is a channel for every so many viewers, up to the
// number in Xu et al.'s workload.
const (
	ViewersPerChannel  = 20
	maxDefaultChannels = 10
)

// Where a demo's packets travel.
const (
	WireAuto       = "auto" // namespaces if they can be had
	WireNamespaces = "namespaces"
	WireInProcess  = "in-process"
	WireLoopback   = "loopback" // of the scenarios that have no choice
)

// Wires lists the values of Config.Wire.
func Wires() []string { return []string{WireAuto, WireNamespaces, WireInProcess} }

var scenarios = map[string]func(context.Context, Config) (Result, error){
	ScenarioP2P:       runP2P,
	ScenarioHLS:       runHLS,
	ScenarioTimeshift: runTimeshift,
	ScenarioCluster:   runCluster,
	ScenarioIPTV:      runIPTV,
}

// Scenarios lists the values of Config.Scenario.
func Scenarios() []string { return slices.Sorted(maps.Keys(scenarios)) }

// Config describes a demo. Its errors name a field by its flag.
type Config struct {
	Scenario          string
	Viewers, Channels int // Viewers is the total
	Duration          time.Duration
	Seed              uint64
	Wire              string
	Datapath, Policy  string
	Memory            int64
	// NoCache leaves the gateway a plain router.
	NoCache bool
	// PcapOut names a file for a capture of the same crowd with no cache.
	PcapOut string
	// Admin is the loopback address of the dashboard, AdminAuto, or "" for none.
	Admin string
	// Progress, if set, is called a few times a second.
	Progress func(Progress)
	Log      zerolog.Logger

	adminPort net.Listener
	lagLength time.Duration // as in lab.Show
}

// Defaults returns the config of a plain "slwcache demo".
func Defaults() Config {
	return Config{
		Scenario: ScenarioP2P,
		Viewers:  DefaultViewers,
		Channels: ChannelsFor(DefaultViewers),
		Duration: defaultDuration,
		Seed:     1,
		Wire:     WireAuto,
		Datapath: config.DefaultDatapath,
		Policy:   config.DefaultPolicy,
		Memory:   config.DefaultMemory,
		Log:      zerolog.Nop(),
	}
}

// ChannelsFor returns the default number of channels for so many viewers.
func ChannelsFor(viewers int) int {
	return min(max(viewers/ViewersPerChannel, 1), maxDefaultChannels)
}

// Validate reports the first setting that no machine could run with.
func (c Config) Validate() error {
	switch {
	case scenarios[c.Scenario] == nil:
		return fmt.Errorf("--scenario: %q is not one of %s", c.Scenario, strings.Join(Scenarios(), ", "))
	case !slices.Contains(Wires(), c.Wire):
		return fmt.Errorf("--wire: %q is not one of %s", c.Wire, strings.Join(Wires(), ", "))
	case c.Wire == WireInProcess && c.Datapath == kernel:
		return fmt.Errorf("--datapath %s needs --wire %s", kernel, WireNamespaces)
	case c.NoCache && c.Scenario == ScenarioTimeshift:
		return fmt.Errorf("--no-cache has no meaning with --scenario %s: its origin keeps no past", c.Scenario)
	case c.NoCache && (c.Scenario == ScenarioCluster || c.Scenario == ScenarioIPTV):
		return fmt.Errorf("--no-cache has no meaning with --scenario %s: try --scenario %s", c.Scenario, ScenarioHLS)
	case c.PcapOut != "" && c.Scenario == ScenarioCluster:
		return fmt.Errorf("--pcap-out has no meaning with --scenario %s: a capture is of one LAN", c.Scenario)
	case c.PcapOut == "-":
		return errors.New("--pcap-out needs a file: standard output carries the result")
	}
	if err := c.show().Check(); err != nil {
		return fmt.Errorf("--%w", err) // it starts with the name of the setting
	}
	if err := c.checkAdmin(); err != nil {
		return err
	}
	return c.gateway().Validate()
}

func (c Config) show() lab.Show {
	return lab.Show{Viewers: c.Viewers, Channels: c.Channels, Duration: c.Duration, LagLength: c.lagLength, Seed: c.Seed}
}

func (c Config) gateway() config.Config {
	switch c.Scenario {
	case ScenarioHLS:
		return c.reverseProxy("http://" + loopback)
	case ScenarioCluster:
		node := c.reverseProxy("http://" + loopback)
		node.LAN, node.Datapath = []string{lab.LANInterface}, c.Datapath
		return node
	case ScenarioTimeshift:
		return c.rtspProxy("rtsp://" + loopback)
	case ScenarioIPTV:
		return c.iptvRelay("http://" + loopback)
	}
	return config.Config{LAN: []string{lab.LANInterface}, Datapath: c.Datapath, Policy: c.Policy, Memory: c.Memory}
}

// Run runs a demo, and leaves nothing behind. If the context ends first, it
// returns the result so far, marked Interrupted, and no error.
func Run(ctx context.Context, cfg Config) (Result, error) {
	if err := cfg.Validate(); err != nil {
		return Result{}, err
	}
	var err error
	if cfg.adminPort, err = openAdmin(cfg.Admin, admin.DefaultAddress); err != nil {
		return Result{}, err
	}
	if cfg.adminPort != nil {
		defer cfg.adminPort.Close() // in case the show never starts
	}
	result, err := scenarios[cfg.Scenario](ctx, cfg)
	result.Scenario = cfg.Scenario
	return result, err
}

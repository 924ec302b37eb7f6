// Package demo has the command that plays a small campus.
package demo

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/lab"
	"slwcache/internal/lab/demo"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
	cfg := demo.Defaults()
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch the cache work in a small campus of its own",
		Long: `Play live channels to viewers that verify every piece, through the gateway, and
count what crossed the uplink. As root on Linux it builds a LAN, a gateway and a
WAN in network namespaces; otherwise it runs the same engine on an in-process
wire. With --scenario hls, players watch live HLS through the reverse proxy, on
loopback; with --scenario timeshift, viewers join live, join shifted or pause,
through the RTSP proxy. With --scenario iptv, they watch test cards from a channel
list, and it prints URLs that your own player can open. With --scenario cluster,
three gateways act as one cache for HLS, and as root for PPSPP too. It touches no
other interface and leaves nothing behind. It prints the address of a dashboard
that is live while it plays. Ctrl-C prints the result so far. The exit status is
1 if a piece was missing or corrupt.`,
		Example: `  slwcache demo
  slwcache demo --duration 5m
  slwcache demo --scenario hls
  slwcache demo --scenario timeshift
  slwcache demo --scenario iptv --duration 5m
  slwcache demo --scenario cluster
  sudo slwcache demo --viewers 20 --datapath kernel --json
  slwcache demo --viewers 200 --memory 1MiB --policy lru
  slwcache demo --pcap-out crowd.pcap && slwcache replay crowd.pcap`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("channels") {
				cfg.Channels = demo.ChannelsFor(cfg.Viewers)
			}
			if err := refuseIdleDemoFlags(cmd.Flags(), cfg); err != nil {
				return err
			}
			if err := cfg.Validate(); err != nil {
				return cli.Usage(err)
			}
			progress := cli.NewProgress(e, "")
			cfg.Log, cfg.Progress = e.Log, func(p demo.Progress) { progress.Show(p.Elapsed, demoProgress(p)) }
			result, err := demo.Run(cmd.Context(), cfg)
			progress.Done()
			if err != nil {
				return err
			}
			if err := e.Print(result, func(w io.Writer) { writeDemo(w, result) }); err != nil {
				return err
			}
			return result.Err()
		},
	}
	demoFlags(cmd.Flags(), &cfg)
	return []*cobra.Command{cmd}
}

func refuseIdleDemoFlags(flags *pflag.FlagSet, cfg demo.Config) error {
	for _, name := range []string{"datapath", "memory", "policy"} {
		if cfg.NoCache && flags.Changed(name) {
			return cli.Usagef("--%s has no meaning with --no-cache", name)
		}
	}
	television := cfg.Scenario == demo.ScenarioTimeshift || cfg.Scenario == demo.ScenarioIPTV
	onLoopback := cfg.Scenario == demo.ScenarioHLS || television
	for _, name := range []string{"datapath", "wire", "pcap-out"} {
		if f := flags.Lookup(name); onLoopback && f.Value.String() != f.DefValue {
			return cli.Usagef("--%s has no meaning with --scenario %s, which plays over TCP on loopback", name, cfg.Scenario)
		}
	}
	if television && flags.Changed("policy") {
		return cli.Usagef("--policy has no meaning with --scenario %s, whose windows have a policy of their own", cfg.Scenario)
	}
	return nil
}

func demoFlags(flags *pflag.FlagSet, cfg *demo.Config) {
	cli.ChoiceVar(flags, &cfg.Scenario, "scenario", cfg.Scenario, demo.Scenarios(), "what to show")
	flags.IntVar(&cfg.Viewers, "viewers", cfg.Viewers, fmt.Sprintf("`N` viewers in all, at most %d, spread over the channels by popularity", lab.MaxViewers))
	flags.IntVar(&cfg.Channels, "channels", 0, fmt.Sprintf("`N` channels, at most %d (default one for every %d viewers, up to %d)",
		lab.MaxChannels, demo.ViewersPerChannel, demo.ChannelsFor(lab.MaxViewers)))
	flags.DurationVar(&cfg.Duration, "duration", cfg.Duration, fmt.Sprintf("how long to play, from %v to %v", lab.MinDuration, lab.MaxDuration))
	flags.Uint64Var(&cfg.Seed, "seed", cfg.Seed, "the number `N` that decides lags, rates and content")
	cli.ChoiceVar(flags, &cfg.Wire, "wire", cfg.Wire, demo.Wires(), "where packets travel")
	cli.ChoiceVar(flags, &cfg.Datapath, "datapath", cfg.Datapath, config.Datapaths(), "who answers hits")
	cli.SizeVar(flags, &cfg.Memory, "memory", cfg.Memory, "memory for pieces, in each gateway")
	cli.ChoiceVar(flags, &cfg.Policy, "policy", cfg.Policy, config.Policies(), "which pieces to keep")
	flags.StringVar(&cfg.Admin, "admin", demo.AdminAuto,
		"the loopback `ADDR` of the dashboard, or \"\" for none; auto is "+admin.DefaultAddress+", or a free port if that is taken")
	flags.BoolVar(&cfg.NoCache, "no-cache", false, "play through a plain router, for comparison")
	flags.StringVar(&cfg.PcapOut, "pcap-out", "", "also write a capture for 'replay' to `FILE`: the same crowd, as the LAN would see it with no cache")
}

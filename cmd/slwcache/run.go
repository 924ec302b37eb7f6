package main

import (
	"context"
	"errors"
	"io"
	"runtime/debug"

	"github.com/spf13/cobra"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/units"
)

func runCommand(e *env) *cobra.Command {
	var cfg gateway.Config
	cmd := &cobra.Command{
		Use:   "run --lan IFACE",
		Short: "Cache the live streams that cross this gateway",
		Long: `Answer the PPSPP piece requests of the viewers behind an interface from memory.
It needs Linux, and root or CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_NET_RAW.
It runs until SIGINT or SIGTERM, and then prints its last status.
However it ends, traffic flows on.`,
		Example: `  sudo slwcache run --lan eth1
  sudo slwcache run --lan eth1 --memory 1GiB --admin 127.0.0.1:9481`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cfg.Validate(); err != nil {
				return usageError{err}
			}
			return runGateway(cmd.Context(), e, cfg)
		},
	}
	flags := cmd.Flags()
	flags.Func("lan", "the interface `IFACE` that faces the viewers", func(name string) error {
		if cfg.LAN != "" {
			return errors.New("one slwcache serves one interface; start another, with its own --admin")
		}
		cfg.LAN = name
		return nil
	})
	choiceVar(flags, &cfg.Datapath, "datapath", gateway.DefaultDatapath, gateway.Datapaths(), "who answers hits")
	sizeVar(flags, &cfg.Memory, "memory", gateway.DefaultMemory, "memory for pieces")
	choiceVar(flags, &cfg.Policy, "policy", gateway.DefaultPolicy, gateway.Policies(), "which pieces to keep")
	flags.StringVar(&cfg.Admin, "admin", admin.DefaultAddress, "the loopback `ADDR` that 'slwcache status' asks, or \"\" for none")
	return cmd
}

func runGateway(ctx context.Context, e *env, cfg gateway.Config) error {
	if e.getenv("GOMEMLIMIT") == "" {
		previous := debug.SetMemoryLimit(cfg.HeapLimit())
		defer debug.SetMemoryLimit(previous)
	}
	g, err := gateway.Start(cfg, e.log)
	if err != nil {
		return err
	}
	debug.FreeOSMemory() // what loading the kernel program left behind

	event := e.log.Info().Str("lan", cfg.LAN).Str("datapath", g.Status().Datapath).
		Str("policy", cfg.Policy).Str("memory", units.Bytes(cfg.Memory))
	if addr := g.AdminAddr(); addr != nil {
		event = event.Stringer("admin", addr)
	}
	event.Msg("caching")

	select {
	case <-ctx.Done():
	case <-g.Done():
	}
	if err := g.Close(); err != nil {
		return err
	}
	status := g.Status()
	e.log.Info().Msg("stopped; traffic flows on uncached")
	return e.print(status, func(w io.Writer) { writeStatus(w, status) })
}

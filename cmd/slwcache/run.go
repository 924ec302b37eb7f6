package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/units"
)

// runOptions is run's command line.
type runOptions struct {
	cfg    gateway.Config
	origin gateway.Origin
	file   string
	check  bool
}

func runCommand(e *env) *cobra.Command {
	var o runOptions
	cmd := &cobra.Command{
		Use:   "run [--lan IFACE] [--http ADDR --origin URL] [--rtsp ADDR --rtsp-origin URL] [--config FILE]",
		Short: "Cache the live streams that cross this gateway",
		Long: `Cache live streams in memory, on any of four fronts.

--lan answers the PPSPP piece requests of the viewers behind an interface. It needs
Linux, and root or CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_NET_RAW. However it
ends, traffic flows on. --intercept-http also caches their HLS and DASH on port 80.
--http is a reverse proxy for HLS and DASH, and needs no privileges:
http://ADDR/a/b serves URL/a/b.
--rtsp is a proxy for RTSP that maps paths in the same way, and needs none either.
Its viewers can pause, seek, and ask for ?shift=90s or ?start=programme; so can
those of live HLS with the last two. --guide says when programmes begin.

--cluster makes several gateways one cache: each keeps a share of the pieces and asks
the others for the rest. All need the same --cluster-key-file.

It runs until SIGINT or SIGTERM, and then prints its last status.`,
		Example: `  slwcache run --http :8080 --origin https://video.example.edu
  slwcache run --rtsp :8554 --rtsp-origin rtsp://tv.example.edu --guide guide.xml --memory 4GiB
  sudo slwcache run --lan eth1 --intercept-http --memory 1GiB
  slwcache run --config slwcache.toml --cluster 10.0.0.1:7946 --join 10.0.0.2:7946 --cluster-key-file cluster.key
  slwcache run --config slwcache.toml --check`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := o.settle(cmd.Flags()); err != nil {
				return usageError{err}
			}
			o.cfg.Warn(e.log)
			if o.check {
				return e.print(map[string]bool{"valid": true}, func(w io.Writer) { fmt.Fprintln(w, "The settings are valid.") })
			}
			return runGateway(cmd.Context(), e, o.cfg)
		},
	}
	o.define(cmd.Flags())
	return cmd
}

func (o *runOptions) define(flags *pflag.FlagSet) {
	cfg := &o.cfg
	onceVar(flags, &o.file, "config", "read settings from the TOML `FILE`; flags win over it", "one slwcache reads one config")
	flags.BoolVar(&o.check, "check", false, "check the settings and the files that they name, and start nothing")
	sizeVar(flags, &cfg.Memory, "memory", gateway.DefaultMemory, "memory for the pieces and segments of all fronts")
	choiceVar(flags, &cfg.Policy, "policy", gateway.DefaultPolicy, gateway.Policies(), "which pieces to keep")
	flags.StringVar(&cfg.Admin, "admin", admin.DefaultAddress, "the loopback `ADDR` that 'slwcache status' asks, or \"\" for none")

	flags.StringSliceVar(&cfg.LAN, "lan", nil, "the interfaces `IFACE,...` that face the viewers")
	choiceVar(flags, &cfg.Datapath, "datapath", gateway.DefaultDatapath, gateway.Datapaths(), "who answers the LAN's hits")
	flags.BoolVar(&cfg.InterceptHTTP, "intercept-http", false, "also cache the HLS and DASH that the LAN fetches from port 80")
	sizeVar(flags, &cfg.LANMemory, "lan-memory", 0, "beside an HTTP or RTSP front, the part of --memory for P2P pieces (default a quarter)")
	flags.Lookup("lan-memory").DefValue = ""

	onceVar(flags, &cfg.HTTP, "http", "the `ADDR` of the reverse proxy, such as :8080", "one slwcache listens on one address")
	onceVar(flags, &o.origin.URL, "origin", "the http or https `URL` that the reverse proxy serves", "several origins go in a --config file")
	flags.StringVar(&o.origin.CA, "origin-ca", "", "trust the certificates in this PEM `FILE` for the origin, in place of the system's")
	flags.StringSliceVar(&o.origin.IgnoreQuery, "ignore-query", nil, "`NAMES` of query parameters, such as viewers' tokens, that do not change the origin's video")
	flags.BoolVar(&o.origin.OfferHeld, "offer-held", false, "on demand, have manifests offer only the renditions that the cache holds")
	flags.StringVar(&cfg.TLSCert, "tls-cert", "", "serve HTTPS with the certificate in this PEM `FILE`")
	flags.StringVar(&cfg.TLSKey, "tls-key", "", "the PEM `FILE` with the key of --tls-cert")
	o.defineTimeShift(flags)
	o.defineCluster(flags)
}

func (o *runOptions) defineTimeShift(flags *pflag.FlagSet) {
	cfg := &o.cfg
	onceVar(flags, &cfg.RTSP, "rtsp", "the `ADDR` of the RTSP proxy, such as :8554", "one slwcache listens on one address")
	onceVar(flags, &cfg.RTSPOrigin, "rtsp-origin", "the rtsp or rtsps `URL` that the RTSP proxy serves", "one slwcache has one RTSP origin")
	sizeVar(flags, &cfg.RTSPMemory, "rtsp-memory", 0, "beside another front, the part of --memory for RTSP (default what --lan leaves, halved with HTTP)")
	flags.Lookup("rtsp-memory").DefValue = ""
	spanVar(flags, &cfg.ShiftInterval, "shift-interval", "the `TIME` Δ between decisions on which RTSP windows grow, slide or go (default 5m)")
	choiceVar(flags, &cfg.ShiftScore, "shift-score", gateway.DefaultScore, gateway.Scores(), "what ranks programmes for RTSP windows")

	flags.StringVar(&cfg.PlayseekZone, "playseek-zone", "", "the time `ZONE` of ?playseek=, such as Asia/Shanghai or +08:00 (default UTC)")
	onceVar(flags, &cfg.Guide, "guide", "read programmes from this XMLTV `FILE|URL`", "one slwcache reads one guide")
	flags.StringVar(&cfg.GuideZone, "guide-zone", "", "the time `ZONE` of the guide's times that have no offset (default UTC)")
	spanVar(flags, &cfg.GuideSlot, "guide-slot", "the `TIME` that a programme lasts where no guide says (default 30m)")
	flags.StringSliceVar(&cfg.GuideNames, "guide-names", nil, "`PATH=ID` pairs that give streams their channel ids in the guide")
}

func spanVar(flags *pflag.FlagSet, p *time.Duration, name, usage string) {
	flags.Func(name, usage, func(text string) (err error) {
		*p, err = gateway.ParseSpan(text)
		return err
	})
}

// onceVar defines a flag whose second use would silently undo its first.
func onceVar(flags *pflag.FlagSet, p *string, name, usage, ifRepeated string) {
	flags.Func(name, usage, func(text string) error {
		if *p != "" {
			return errors.New(ifRepeated)
		}
		*p = text
		return nil
	})
}

// settle lays the flags over the config file, and checks the outcome.
func (o *runOptions) settle(flags *pflag.FlagSet) error {
	if flags.Changed("config") {
		if err := o.cfg.Load(o.file, flags.Changed); err != nil {
			return err
		}
	}
	if err := o.cfg.OverrideOrigins(o.origin, flags.Changed); err != nil {
		return err
	}
	return o.cfg.Check()
}

func runGateway(ctx context.Context, e *env, cfg gateway.Config) error {
	if e.getenv("GOMEMLIMIT") == "" {
		defer gateway.LimitHeap(cfg.HeapLimit())()
	}
	g, err := gateway.Start(cfg, e.log)
	if err != nil {
		return err
	}
	debug.FreeOSMemory() // what loading the kernel program left behind
	logStart(e, g)

	select {
	case <-ctx.Done():
	case <-g.Done():
	}
	if err := g.Close(); err != nil {
		return err
	}
	if len(cfg.LAN) == 0 {
		e.log.Info().Msg("stopped")
	} else {
		e.log.Info().Msg("stopped; traffic flows on uncached")
	}
	status := g.Status()
	return e.print(status, func(w io.Writer) { writeStatus(w, status) })
}

func logStart(e *env, g *gateway.Gateway) {
	s := g.Status()
	event := e.log.Info().Str("datapath", s.Datapath).Str("policy", s.Policy).Str("memory", units.Bytes(s.MemoryLimit))
	if s.LAN != "" {
		event = event.Str("lan", s.LAN)
	}
	if s.LAN != "" && lanMemory(s) != s.MemoryLimit {
		event = event.Str("lan_memory", units.Bytes(lanMemory(s)))
	}
	if s.HTTP != nil && s.LAN != "" {
		event = event.Bool("intercept_http", s.HTTP.Intercept)
	}
	if s.HTTP != nil && s.HTTP.Address != "" {
		event = event.Str("http", s.HTTP.Address).Bool("tls", s.HTTP.TLS)
	}
	if s.RTSP != nil {
		event = event.Str("rtsp", s.RTSP.Address).Str("rtsp_memory", units.Bytes(s.RTSP.MemoryLimit))
	}
	if s.Cluster != nil {
		event = event.Stringer("cluster", g.ClusterAddr()).Str("cluster_name", s.Cluster.Name).Str("cluster_mode", s.Cluster.Mode)
	}
	if addr := g.AdminAddr(); addr != nil {
		event = event.Stringer("admin", addr)
	}
	event.Msg("caching")
}

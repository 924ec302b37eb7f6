package operate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/doctor"
	"slwcache/internal/gateway"
)

func runCommand(e *cli.Env) *cobra.Command {
	var sources *config.Sources
	var check bool
	cmd := &cobra.Command{
		Use:   "run [--lan IFACE] [--http ADDR --origin URL] [--rtsp ADDR --rtsp-origin URL] [--config FILE]",
		Short: "Cache the live streams that cross this gateway",
		Long: `Cache live streams in memory, on any of four fronts.

--lan answers the PPSPP piece requests of the viewers behind an interface. It needs
Linux, and root or CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_NET_RAW. However it
ends, traffic flows on. --intercept-http also caches their HLS and DASH on port 80,
and --intercept-http=80,8080 on the ports that it names.
--http is a reverse proxy for HLS and DASH, and needs no privileges:
http://ADDR/a/b serves URL/a/b.
--rtsp is a proxy for RTSP that maps paths in the same way, and needs none either.
Its viewers can pause, seek, and ask for ?shift=90s or ?start=programme; so can
those of live HLS with the last two. --guide says when programmes begin.

--cluster makes several gateways one cache: each keeps a share of the pieces and asks
the others for the rest. All need the same --cluster-key-file.

Each flag is also a variable (--lan-memory is SLWCACHE_LAN_MEMORY) and a key of the
--config file (lan_memory). Flags win over variables, and variables over the file.

SIGHUP reads the files again and keeps the cache; if one is bad, nothing changes.
It runs until SIGINT or SIGTERM, and then prints its last status.`,
		Example: `  slwcache run --http :8080 --origin https://video.example.edu
  slwcache run --rtsp :8554 --rtsp-origin rtsp://tv.example.edu --guide guide.xml --memory 4GiB
  sudo slwcache run --lan eth1 --intercept-http --memory 1GiB
  slwcache run --config slwcache.toml --cluster 10.0.0.1:7946 --join 10.0.0.2:7946 --cluster-key-file cluster.key
  slwcache run --config slwcache.toml --check`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Never undone: a SIGHUP must not end the process while it starts or stops.
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)

			read := func() (config.Config, error) { return sources.Read(e.Environ) }
			cfg, err := read()
			if err == nil {
				err = cfg.Check()
			}
			if err != nil {
				return settingsError(err)
			}
			cfg.Warn(cfg.Logger(e.Log))
			cfg.WarnOfCertificates(cfg.Logger(e.Log))
			if check {
				doctor.BeforeStart(cfg.LAN, cfg.Logger(e.Log))
				return e.Print(map[string]bool{"valid": true}, func(w io.Writer) { fmt.Fprintln(w, "The settings are valid.") })
			}
			return runGateway(e, cfg, func(g *gateway.Gateway) { serve(cmd.Context(), g, hangups, read) })
		},
	}
	sources = config.DefineFlags(cmd.Flags())
	cmd.Flags().BoolVar(&check, "check", false, "check the settings and the files that they name, and start nothing")
	return cmd
}

// settingsError is wrong usage, after which systemd does not try again, unless a
// name did not resolve: at boot, DNS may not be up yet.
func settingsError(err error) error {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return err
	}
	return cli.Usage(err)
}

// serve reloads at each hangup, until ctx or the gateway ends.
func serve(ctx context.Context, g *gateway.Gateway, hangups <-chan os.Signal, read func() (config.Config, error)) {
	defer notify(g.Log(), daemon.SdNotifyStopping)
	for refusal := error(nil); ; {
		notifyReady(g.Log(), refusal)
		select {
		case <-ctx.Done():
			return
		case <-g.Done():
			return
		case <-hangups:
			notify(g.Log(), daemon.SdNotifyReloading, daemon.SdNotifyMonotonicUsec())
			refusal = g.Reload(read)
		}
	}
}

func runGateway(e *cli.Env, cfg config.Config, serve func(*gateway.Gateway)) error {
	if e.Getenv("GOMEMLIMIT") == "" {
		defer gateway.LimitHeap(cfg.Budget().HeapLimit())()
	}
	g, err := gateway.Start(cfg, e.Log)
	if err != nil {
		return err
	}
	e.Log = g.Log()
	debug.FreeOSMemory() // what loading the kernel program left behind
	g.Announce()
	serve(g)
	if err := g.Close(); err != nil {
		return err
	}
	if len(cfg.LAN) == 0 {
		e.Log.Info().Msg("stopped")
	} else {
		e.Log.Info().Msg("stopped; traffic flows on uncached")
	}
	status := g.Status()
	return e.Print(status, func(w io.Writer) { writeStatus(w, status) })
}

// notify tells systemd of a change of state, if it listens.
func notify(log zerolog.Logger, states ...string) {
	if _, err := daemon.SdNotify(false, strings.Join(states, "\n")); err != nil {
		log.Warn().Err(err).Msg("systemd was not notified")
	}
}

// notifyReady gives "systemctl status" the reason why a reload was refused, if one was.
func notifyReady(log zerolog.Logger, refusal error) {
	status := "STATUS=Running"
	if refusal != nil {
		status += " with the old settings: " + cli.OneLine(refusal.Error())
	}
	notify(log, daemon.SdNotifyReady, status)
}

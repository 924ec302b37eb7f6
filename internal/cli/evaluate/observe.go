package evaluate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"slwcache/bench/replay"
	"slwcache/capture"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

// notableDrops is the part of the packets from which their loss earns a warning.
const notableDrops = 0.001

type observeOptions struct {
	replayOptions
	lan      string
	duration time.Duration
}

// observation is a replay's report of a live interface.
type observation struct {
	LAN     string `json:"lan"`
	Dropped uint64 `json:"dropped"`
	Unsplit uint64 `json:"unsplit"`
	replay.Report
}

func observeCommand(e *cli.Env) *cobra.Command {
	var o observeOptions
	cmd := &cobra.Command{
		Use:   "observe --lan IFACE",
		Short: "Listen to a network, and show what the cache would save",
		Long: `Give the report of 'replay' for the traffic of a live interface or a mirror port,
with the count of packets dropped. It sends nothing. The interface is promiscuous
while it listens. Ctrl-C gives the report. It needs Linux, and root or CAP_NET_RAW.

Listen on the LAN side of any NAT, with no cache running, and start before the
viewers tune in: a flow is served only once its handshake is seen.`,
		Example: `  sudo slwcache observe --lan eth1 --duration 10m
  sudo slwcache observe --lan mirror0 --inside 10.0.0.0/8 --trace-out evening.csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case o.lan == "":
				return cli.Usagef("--lan is required: the interface that faces the viewers, or a mirror of it")
			case cmd.Flags().Changed("duration") && o.duration <= 0:
				return cli.Usagef("--duration must be more than 0; leave it out to listen until Ctrl-C")
			}
			if err := o.check(); err != nil {
				return err
			}
			return o.observe(cmd.Context(), e)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.lan, "lan", "", "listen on `IFACE`, which faces the viewers or mirrors their traffic")
	flags.DurationVar(&o.duration, "duration", 0, "how long to listen (default: until Ctrl-C)")
	o.define(flags)
	return cmd
}

func (o *observeOptions) observe(ctx context.Context, e *cli.Env) error {
	live, err := capture.Listen(o.lan)
	if err != nil {
		return err
	}
	defer live.Close()
	e.Log.Info().Str("lan", o.lan).Msg("listening; Ctrl-C gives the report")
	done := o.supervise(ctx, e, live)
	// The source ends by itself, once what it has captured is read.
	report, err := o.run(context.WithoutCancel(ctx), e, live, nil)
	done()
	if err != nil {
		return err
	}
	report.Interrupted = live.Err() != nil || (ctx.Err() != nil && o.duration > 0)
	seen := observationOf(o.lan, live.Counts(), report)
	err = e.Print(seen, func(w io.Writer) {
		o.write(w, seen.Report)
		fmt.Fprintf(w, "\nListened on %s; %s packets dropped.\n", units.Printable(o.lan), units.Count(seen.Dropped))
	})
	return errors.Join(err, o.savePlot(report), live.Err())
}

// supervise shows progress until done is called, and stops the capture when its time is up.
func (o *observeOptions) supervise(ctx context.Context, e *cli.Env, live *capture.Live) (done func()) {
	ctx, cancel := context.WithCancel(ctx)
	var timeUp <-chan time.Time
	of := ""
	if o.duration > 0 {
		timeUp, of = time.After(o.duration), " of "+o.duration.String()
	}
	line, started := cli.NewProgress(e, ""), time.Now()
	var wg sync.WaitGroup
	wg.Go(func() {
		defer live.Stop()
		for ticks := time.Tick(2 * cli.TerminalProgressInterval); ; {
			select {
			case <-ctx.Done():
				return
			case <-timeUp:
				return
			case <-ticks:
				elapsed, n := time.Since(started), live.Counts()
				line.Show(elapsed, fmt.Sprintf("%v%s  %s packets  %s  %s dropped", elapsed.Round(time.Second), of,
					units.Count(n.Packets), units.Bytes(int64(n.Bytes)), units.Count(n.Dropped)))
			}
		}
	})
	return func() {
		cancel()
		wg.Wait()
		line.Done()
	}
}

func observationOf(lan string, n capture.LiveCounts, r replay.Report) observation {
	warnings := []string{}
	if n.Packets == 0 {
		warnings = append(warnings, fmt.Sprintf("no packet passed %s: check its cable, and the switch's mirror session", lan))
	}
	if lost := units.Ratio(n.Dropped, n.Dropped+n.Packets); lost >= notableDrops {
		warnings = append(warnings, fmt.Sprintf("%s packets (%s) were dropped because slwcache fell behind, so the counts are too low "+
			"and the saving is unreliable: give fewer --memory sizes, or record with tcpdump and replay", units.Count(n.Dropped), units.Percent(lost)))
	}
	if n.Unsplit > 0 {
		warnings = append(warnings, fmt.Sprintf("%s UDP packets each held several datagrams and could not be split, "+
			"so pieces may be missed: try 'ethtool -K %s gro off'", units.Count(n.Unsplit), lan))
	}
	r.Warnings = append(warnings, r.Warnings...)
	return observation{LAN: lan, Dropped: n.Dropped, Unsplit: n.Unsplit, Report: r}
}

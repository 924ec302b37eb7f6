package evaluate

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"

	"slwcache/capture"
	"slwcache/internal/cli"
)

func replayCommand(e *cli.Env) *cobra.Command {
	var o replayOptions
	cmd := &cobra.Command{
		Use:   "replay FILE...",
		Short: "Show what the cache would have saved on a capture",
		Long: `Run pcap or pcapng files through the gateway's engine, on the capture's clock, and
report what the cache would have saved and which protocols carry the traffic.
Several files are merged by time; "-" is standard input. Ctrl-C gives the result so far.

Capture whole packets in both directions, on the LAN side of any NAT, and start
before the viewers tune in: a flow is served only once its handshake is seen.`,
		Example: `  slwcache replay campus.pcap
  slwcache replay day-*.pcap.gz --inside 10.0.0.0/8 --memory 1MiB,16MiB,256MiB --plot saved.png
  sudo tcpdump -i eth1 -w - | slwcache replay - --trace-out requests.csv`,
		Args: cli.MinArgs(1, `name a capture file, or "-" for standard input`),
		RunE: func(cmd *cobra.Command, args []string) error { return replayFiles(cmd.Context(), e, &o, args) },
	}
	o.define(cmd.Flags())
	return cmd
}

func replayFiles(ctx context.Context, e *cli.Env, o *replayOptions, paths []string) error {
	if err := o.check(); err != nil {
		return err
	}
	for _, path := range paths {
		if sameFile(path, o.traceOut) || sameFile(path, o.plot) {
			return cli.Usagef("%s is a capture to read, and would be overwritten", path)
		}
	}
	stdin := &interruptible{ctx: ctx, source: e.Stdin}
	defer stdin.close()
	files, err := capture.Open(paths, stdin)
	if err != nil {
		return err
	}
	defer files.Close()
	bar := cli.NewProgress(e, "Replaying")
	report, err := o.run(ctx, e, files, func(int64) { bar.Set(files.Progress()) })
	bar.Done()
	if err != nil {
		return err
	}
	if err := e.Print(report, func(w io.Writer) { o.write(w, report) }); err != nil {
		return err
	}
	return o.savePlot(report)
}

func sameFile(a, b string) bool {
	first, err := os.Stat(a)
	second, otherErr := os.Stat(b)
	return err == nil && otherErr == nil && os.SameFile(first, second)
}

package operate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/doctor"
	"slwcache/internal/tv/m3u"
	"slwcache/internal/tv/source/multicast"
)

func doctorCommand(e *cli.Env) *cobra.Command {
	settings := pflag.NewFlagSet("run", pflag.ContinueOnError)
	sources := config.DefineFlags(settings)
	cmd := &cobra.Command{
		Use:   "doctor [--lan IFACE,...] [--config FILE] [--memory SIZE] [--multicast IFACE]",
		Short: "Check that this machine can cache, and say what to mend",
		Long: `Check the kernel, privileges, memory limits and interfaces against the settings
that 'slwcache run' would get. Each finding is ok, warn or fail, and the last two come
with a command to paste. Without an interface it lists the candidates.
With --multicast it joins up to 8 groups of --m3u for 3 s, and says whether they arrive.

It changes nothing, and an ordinary user learns most of what root does.
The exit status is 1 if a check failed, and 2 for settings that 'run --check' refuses.`,
		Example: `  slwcache doctor
  sudo slwcache doctor --lan eth1 --intercept-http --memory 1GiB
  sudo slwcache doctor --multicast eth0 --m3u provider.m3u
  sudo slwcache doctor --config /etc/slwcache/slwcache.toml`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := sources.Read(e.Environ)
			if err != nil {
				return cli.Usage(err)
			}
			options, err := cfg.DoctorOptions()
			if err != nil {
				return settingsError(err)
			}
			cfg.Warn(e.Log)
			if cfg.Multicast != "" && cfg.M3U != "" {
				options.Multicast.Groups, options.Multicast.ListErr = groupsOf(cmd.Context(), m3u.Config{Location: cfg.M3U, Log: e.Log})
			}
			report := doctor.Run(options)
			return cmp.Or(e.Print(report, func(w io.Writer) { writeFindings(w, report) }), report.Err())
		},
	}
	for _, name := range []string{"config", "lan", "memory", "intercept-http", "multicast", "m3u"} {
		cmd.Flags().AddFlag(settings.Lookup(name))
	}
	return cmd
}

func groupsOf(ctx context.Context, c m3u.Config) (groups []multicast.Group, err error) {
	list, err := m3u.Open(ctx, c)
	if err != nil {
		return nil, err
	}
	defer list.Close()
	if len(list.Listings()) == 0 {
		return nil, errors.New("its URL gave no channel")
	}
	for _, l := range list.Listings() {
		if g, err := multicast.ParseGroup(l.URL.String()); err == nil {
			groups = append(groups, g)
		}
	}
	return groups, nil
}

func writeFindings(w io.Writer, r doctor.Report) {
	t := cli.NewTable("lll")
	for _, f := range r.Findings {
		t.Row(string(f.Level), strings.TrimSpace(f.Interface+" "+f.Check), f.Text)
		if f.Fix != "" {
			t.Row("", "", "fix: "+f.Fix)
		}
	}
	t.Write(w)
	fmt.Fprintf(w, "\n%d ok, %d warn, %d fail\n", len(r.Findings)-r.Warnings-r.Failures, r.Warnings, r.Failures)
}

package operate

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/doctor"
)

func doctorCommand(e *cli.Env) *cobra.Command {
	settings := pflag.NewFlagSet("run", pflag.ContinueOnError)
	sources := config.DefineFlags(settings)
	cmd := &cobra.Command{
		Use:   "doctor [--lan IFACE,...] [--config FILE] [--memory SIZE]",
		Short: "Check that this machine can cache, and say what to mend",
		Long: `Check the kernel, privileges, memory limits and interfaces against the settings
that 'slwcache run' would get. Each finding is ok, warn or fail, and the last two come
with a command to paste. Without an interface it lists the candidates.

It changes nothing, and an ordinary user learns most of what root does.
The exit status is 1 if a check failed, and 2 for settings that 'run --check' refuses.`,
		Example: `  slwcache doctor
  sudo slwcache doctor --lan eth1 --intercept-http --memory 1GiB
  sudo slwcache doctor --config /etc/slwcache/slwcache.toml`,
		Args: noArgs,
		RunE: func(*cobra.Command, []string) error {
			cfg, err := sources.Read(e.Environ)
			if err != nil {
				return cli.Usage(err)
			}
			options, err := cfg.DoctorOptions()
			if err != nil {
				return settingsError(err)
			}
			cfg.Warn(e.Log)
			report := doctor.Run(options)
			return cmp.Or(e.Print(report, func(w io.Writer) { writeFindings(w, report) }), report.Err())
		},
	}
	for _, name := range []string{"config", "lan", "memory", "intercept-http"} {
		cmd.Flags().AddFlag(settings.Lookup(name))
	}
	return cmd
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

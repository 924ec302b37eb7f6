package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/doctor"
	"slwcache/internal/gateway"
)

// examination is doctor's result.
type examination struct {
	Findings []doctor.Finding `json:"findings"`
	Warnings int              `json:"warnings"`
	Failures int              `json:"failures"`
}

func doctorCommand(e *env) *cobra.Command {
	settings := pflag.NewFlagSet("run", pflag.ContinueOnError)
	sources := gateway.DefineFlags(settings)
	cmd := &cobra.Command{
		Use:   "doctor [--lan IFACE,...] [--config FILE] [--memory SIZE]",
		Short: "Check that this machine can cache, and say what to mend",
		Long: `Check the kernel, privileges, memory limits and interfaces against the settings
that 'slwcache run' would get. Each finding is ok, warn or fail, and the last two come
with a command to paste. Without an interface it lists the candidates.

It changes nothing, and an ordinary user learns most of what root does.
The exit status is 1 if a check failed.`,
		Example: `  slwcache doctor
  sudo slwcache doctor --lan eth1 --intercept-http --memory 1GiB
  sudo slwcache doctor --config /etc/slwcache/slwcache.toml`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			cfg, err := sources.Read(e.environ)
			proxies := cfg.HTTP != "" || cfg.RTSP != ""
			// Before a front is chosen there is nothing to validate.
			if err == nil && (len(cfg.LAN) > 0 || proxies) {
				err = cfg.Validate()
			}
			if err != nil {
				return usageError{err}
			}
			return examine(e, doctor.Options{Interfaces: cfg.LAN, Intercept: cfg.InterceptHTTP, Memory: cfg.Memory, ProxyOnly: proxies && len(cfg.LAN) == 0})
		},
	}
	for _, name := range []string{"config", "lan", "memory", "intercept-http"} {
		cmd.Flags().AddFlag(settings.Lookup(name))
	}
	return cmd
}

func examine(e *env, o doctor.Options) error {
	result := examination{Findings: doctor.Examine(o)}
	for _, f := range result.Findings {
		switch f.Level {
		case doctor.Warn:
			result.Warnings++
		case doctor.Fail:
			result.Failures++
		case doctor.OK:
		}
	}
	if err := e.print(result, result.write); err != nil || result.Failures == 0 {
		return err
	}
	return fmt.Errorf("%d of %d checks failed", result.Failures, len(result.Findings))
}

func (x examination) write(w io.Writer) {
	t := newTable("lll")
	for _, f := range x.Findings {
		t.row(string(f.Level), strings.TrimSpace(f.Interface+" "+f.Check), f.Text)
		if f.Fix != "" {
			t.row("", "", "fix: "+f.Fix)
		}
	}
	t.write(w)
	fmt.Fprintf(w, "\n%d ok, %d warn, %d fail\n", len(x.Findings)-x.Warnings-x.Failures, x.Warnings, x.Failures)
}

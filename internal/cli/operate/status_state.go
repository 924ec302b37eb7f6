package operate

import (
	"fmt"
	"io"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

// describeLAN names the interfaces, and the state of each that is not up.
func describeLAN(s admin.Status) string {
	if len(s.Interfaces) == 0 {
		return s.LAN
	}
	names := make([]string, len(s.Interfaces))
	for i, in := range s.Interfaces {
		if names[i] = in.Name; in.State != admin.Up {
			names[i] += " (" + in.State + ")"
		}
	}
	return strings.Join(names, ", ")
}

// writeWarnings writes what the operator should act on, if anything.
func writeWarnings(w io.Writer, s admin.Status) {
	var warnings []string
	if fault := s.Fault(); fault != "" {
		warnings = append(warnings, strings.TrimSpace("Not healthy: "+fault+". "+s.Stopped))
	}
	if s.HTTP != nil && s.HTTP.OriginFailing {
		warnings = append(warnings, "An HTTP origin has failed in the last minute, so viewers may get errors. The log says why.")
	}
	if s.RTSP != nil && s.RTSP.OriginFailing {
		warnings = append(warnings, "The RTSP origin has failed in the last minute, so viewers may get errors. The log says why.")
	}
	if s.Cluster != nil {
		for _, problem := range s.Cluster.Problems {
			warnings = append(warnings, "Cluster problem: "+problem)
		}
	}
	if s.PassThrough {
		warnings = append(warnings, "Pass-through is on, so nothing is cached. 'slwcache pass-through off' ends it.")
	}
	if s.ReloadError != "" {
		warnings = append(warnings, "The last reload failed, and the old settings are in force: "+s.ReloadError)
	}
	if len(s.RestartNeeded) > 0 {
		warnings = append(warnings, "These settings have changed and wait for a restart: "+strings.Join(s.RestartNeeded, ", "))
	}
	for _, warning := range warnings {
		fmt.Fprintf(w, "%s\n\n", cli.OneLine(warning))
	}
}

func writeMoreMemory(w io.Writer, estimates []admin.Estimate) {
	if len(estimates) == 0 {
		return
	}
	fmt.Fprintln(w, "\nWhat more memory would save of the live channels' bytes (an estimate):")
	t := cli.NewTable("rrl")
	t.Row(units.Bytes(estimates[0].Memory), units.Percent(estimates[0].HitRatio), "estimated for the present memory")
	for _, e := range estimates[1:] {
		t.Row(units.Bytes(e.Memory), units.Percent(e.HitRatio), fmt.Sprintf("%+.1f points", 100*(e.HitRatio-estimates[0].HitRatio)))
	}
	t.Write(w)
	fmt.Fprintln(w, "It is made from recent requests, and is too low while a channel or its viewers are new.")
}

package operate

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/front"
	"slwcache/internal/units"
)

// writeWarnings writes what the operator should act on, if anything.
func writeWarnings(w io.Writer, s admin.Status) {
	var warnings []string
	if fault := s.Fault(); fault != "" {
		warnings = append(warnings, strings.TrimSpace("Not healthy: "+fault+". "+s.Stopped))
	}
	titles := map[string]string{}
	for _, f := range s.Fronts {
		titles[f.Name] = f.Title
		for _, problem := range f.Problems {
			warnings = append(warnings, problem.Title+" "+problem.Text)
		}
	}
	for _, warning := range s.Warnings {
		warnings = append(warnings, describeWarning(cmp.Or(titles[warning.Front], warning.Front), warning))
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

func describeWarning(title string, w front.Warning) string {
	when := "once, at"
	if w.Count > 1 {
		when = units.Count(w.Count) + " times, the last at"
	}
	text := fmt.Sprintf("%s: %s (%s %s UTC).", title, strings.TrimSuffix(w.Message, "."), when, w.Last.UTC().Format(time.TimeOnly))
	if w.Setting != "" {
		text += " What would help: " + w.Setting + "."
	}
	return text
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

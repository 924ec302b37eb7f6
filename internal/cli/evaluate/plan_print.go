package evaluate

import (
	"fmt"
	"io"
	"math"
	"time"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/sizing"
	"slwcache/internal/units"
)

// maxPlanChannels is the most channels that a plan's table lists.
const maxPlanChannels = 20

func writePlan(w io.Writer, r planResult) {
	plans := r.Targets
	if plans == nil {
		plans = []sizing.Plan{r.Plan}
	}
	t := cli.NewTable("rrrr")
	t.Row("HIT RATIO", "PIECES", "BYTES", "GATEWAY --memory")
	for _, p := range plans {
		unit := int64(units.KiB)
		if p.Memory > 16*units.MiB {
			unit = units.MiB
		}
		t.Row(units.Percent(p.HitRatio), units.Count(p.Size), units.Bytes(p.Bytes), units.ExactSize((p.Memory+unit-1)/unit*unit))
	}
	t.Write(w)
	if r.Targets == nil && len(r.Shares) > 1 {
		fmt.Fprintln(w)
		writeShares(w, r.Shares)
	}
	if r.Ceiling < 1-1e-9 {
		fmt.Fprintf(w, "\nNo cache passes %s: each piece must be fetched once.\n", units.Percent(r.Ceiling))
	} else {
		fmt.Fprintln(w, "\nThis is for an endless audience. Give --viewers for a small one.")
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, note)
	}
}

func writeShares(w io.Writer, shares []sizing.Share) {
	t := cli.NewTable("lrrrrr")
	t.Row("CHANNEL", "PIECES/S", "VIEWERS", "PIECES", "WINDOW", "HIT RATIO")
	for _, s := range shares[:min(len(shares), maxPlanChannels)] {
		viewers := "-"
		if s.Viewers > 0 {
			viewers = fmt.Sprintf("%.0f", s.Viewers)
		}
		t.Row(s.Name, fmt.Sprintf("%.1f", s.Rate), viewers, fmt.Sprintf("%.0f", s.Pieces), fmt.Sprintf("%.1f s", s.Seconds), units.Percent(s.HitRatio))
	}
	t.Write(w)
	if more := len(shares) - maxPlanChannels; more > 0 {
		fmt.Fprintf(w, "and %d more, which --json lists\n", more)
	}
}

func writeShiftPlan(w io.Writer, r shiftResult) {
	plans := r.Windows
	if plans == nil {
		plans = []sizing.ShiftPlan{r.ShiftPlan}
	}
	t := cli.NewTable("rrrr")
	t.Row("WINDOW", "BYTES", "HIT RATIO", "SERVER LOAD")
	for _, p := range plans {
		window := time.Duration(math.Round(p.Window)) * time.Second
		t.Row(window.String(), units.Bytes(p.Bytes), units.Percent(p.HitRatio), units.Percent(p.ServerLoad))
	}
	t.Write(w)
	fmt.Fprintln(w, "\nThis is for a large audience that starts programmes over. Each programme's first request misses too.")
}

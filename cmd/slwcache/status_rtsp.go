package main

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/units"
)

func addRTSPRows(t *table, r *admin.RTSP) {
	t.row("Sessions", units.Count(r.Sessions), "of RTSP viewers, fed by "+units.Count(r.Upstream)+" with the origin")
	t.row("Refused", units.Count(r.Refused), "positions that neither the cache nor the origin had")
	t.row("Jumps", units.Count(r.Jumps), "viewers moved on because their position had gone")
	t.row("RTSP failures", units.Count(r.OriginFailures), "no answer from the origin, or a server's error")
}

// writeWindows writes a row for each stretch that RTSP viewers can play from memory.
func writeWindows(w io.Writer, channels []admin.Channel) {
	t := newTable("lllrrl")
	t.row("TIME SHIFT", "FROM (UTC)", "TO (UTC)", "LENGTH", "SIZE", "STATE")
	for _, c := range channels {
		for _, window := range c.Windows {
			t.row(cmp.Or(c.Name, shortURL(c.ID)), window.From.UTC().Format(time.DateTime), window.To.UTC().Format(time.TimeOnly),
				window.To.Sub(window.From).Round(time.Second).String(), units.Bytes(window.Bytes), window.State)
		}
	}
	if len(t.rows) > 1 {
		fmt.Fprintln(w)
		t.write(w)
	}
}

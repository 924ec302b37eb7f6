package operate

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

func addRTSPRows(t *cli.Table, r *admin.RTSP) {
	t.Row("Sessions", units.Count(r.Sessions), "of RTSP viewers, fed by "+units.Count(r.Upstream)+" with the origin")
	t.Row("Refused", units.Count(r.Refused), "positions that neither the cache nor the origin had")
	t.Row("Jumps", units.Count(r.Jumps), "viewers moved on because their position had gone")
	t.Row("RTSP failures", units.Count(r.OriginFailures), "no answer from the origin, or a server's error")
}

// writeWindows writes a row for each stretch that RTSP viewers can play from memory.
func writeWindows(w io.Writer, channels []admin.Channel) {
	t := cli.NewTable("lllrrl")
	t.Row("TIME SHIFT", "FROM (UTC)", "TO (UTC)", "LENGTH", "SIZE", "STATE")
	for _, c := range channels {
		for _, window := range c.Windows {
			t.Row(cmp.Or(c.Name, cli.ShortURL(c.ID)), window.From.UTC().Format(time.DateTime), window.To.UTC().Format(time.TimeOnly),
				window.To.Sub(window.From).Round(time.Second).String(), units.Bytes(window.Bytes), window.State)
		}
	}
	if t.Len() > 1 {
		fmt.Fprintln(w)
		t.Write(w)
	}
}

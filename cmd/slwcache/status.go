package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/admin"
	"slwcache/internal/units"
)

func statusCommand(e *env) *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what a running gateway serves and saves",
		Long: `Show a running gateway's counters since its start, a row for each channel, and
what passed uncached and why. It needs no privileges.`,
		Example: `  slwcache status
  slwcache status --admin 127.0.0.1:9481 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			addr, err := admin.ParseAddress(address)
			if err != nil {
				return usagef("--admin: %w", err)
			}
			status, err := admin.Fetch(cmd.Context(), addr)
			if err != nil {
				return err
			}
			return e.print(status, func(w io.Writer) { writeStatus(w, status) })
		},
	}
	cmd.Flags().StringVar(&address, "admin", admin.DefaultAddress, "the `ADDR` of the gateway's admin port")
	return cmd
}

// writeStatus writes all of a status for people.
func writeStatus(w io.Writer, s admin.Status) {
	about := newTable("ll")
	if s.LAN != "" {
		about.row("LAN", s.LAN)
	}
	about.row("Data path", s.Datapath)
	about.row("Policy", s.Policy)
	if s.UptimeSeconds > 0 {
		about.row("Uptime", (time.Duration(s.UptimeSeconds) * time.Second).String())
	}
	about.row("Memory", units.Bytes(s.MemoryUsed)+" of "+units.Bytes(s.MemoryLimit))
	about.row("Flows", units.Count(s.Flows))
	about.write(w)
	fmt.Fprintln(w)
	writeCounters(w, s)
	fmt.Fprintln(w)
	writeChannels(w, s.Channels)
	if len(s.Passed) > 0 {
		fmt.Fprintln(w)
		writePassed(w, s.Passed)
	}
}

func writeCounters(w io.Writer, s admin.Status) {
	t := newTable("lrl")
	t.row("Requests", units.Count(s.Requests), units.Percent(s.HitRatio)+" kept off the uplink")
	t.row("  hits", units.Count(s.Hits), units.Count(s.KernelHits)+" answered in the kernel")
	t.row("  coalesced", units.Count(s.Coalesced), "waited for another viewer's fetch")
	t.row("  misses", units.Count(s.Misses), "went upstream")
	t.row("Served", units.Bytes(s.BytesServed), "from the cache")
	t.row("Fetched", units.Bytes(s.BytesFetched), "from peers")
	t.row("Resent", units.Count(s.Resent), "replies that a viewer did not acknowledge")
	t.row("Rejected", units.Count(s.Rejected), "failed verification")
	t.row("Unproven", units.Count(s.Unproven), "came without enough hashes")
	t.row("Conflicts", units.Count(s.Conflicts), "two signed roots for one position")
	t.row("Ring full", units.Count(s.RingFull), "datagrams that the engine never saw")
	t.write(w)
}

// writeChannels writes a row for each channel.
func writeChannels(w io.Writer, channels []admin.Channel) {
	if len(channels) == 0 {
		fmt.Fprintln(w, "No channel is being watched.")
		return
	}
	t := newTable("llrrrrrr")
	t.row("CHANNEL", "KIND", "VIEWERS", "REQUESTS", "HIT RATIO", "SERVED", "WINDOW", "PIECES")
	for _, c := range channels {
		kind := "static"
		if c.Live {
			kind = "live"
		}
		t.row(shortID(c.ID), kind, units.Count(c.Viewers), units.Count(c.Requests), units.Percent(c.HitRatio),
			units.Bytes(c.BytesServed), units.Bytes(c.Window.Bytes), units.Count(c.Window.Pieces))
	}
	t.write(w)
}

func writePassed(w io.Writer, passed map[string]admin.Passed) {
	t := newTable("lrr")
	t.row("PASSED UNCACHED", "FLOWS", "DATAGRAMS")
	for _, reason := range slices.Sorted(maps.Keys(passed)) {
		t.row(reason, units.Count(passed[reason].Flows), units.Count(passed[reason].Datagrams))
	}
	t.write(w)
}

// shortID keeps both ends of a long id: RSA swarm ids all start alike.
func shortID(id string) string {
	const keep = 6
	chars := []rune(id)
	if len(chars) <= 2*keep+2 {
		return id
	}
	return string(chars[:keep]) + ".." + string(chars[len(chars)-keep:])
}

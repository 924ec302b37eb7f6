package operate

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

const (
	minWatchInterval = 100 * time.Millisecond
	clearScreen      = "\x1b[H\x1b[J"
)

// watchStatus shows the status until ctx ends. Only the first failure to get it
// is an error: after that the gateway may be restarting.
func watchStatus(ctx context.Context, e *cli.Env, client admin.Client, interval time.Duration) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var before admin.Status
	for first := true; ; first = false {
		status, err := client.Status(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && first:
			return err
		case err != nil && e.JSON:
			e.Log.Warn().Msg(cli.OneLine(err.Error()))
			err = nil
		case err != nil:
			err = showFrame(e.Stdout, cli.OneLine(err.Error())+"\n")
		case e.JSON:
			err = json.NewEncoder(e.Stdout).Encode(status)
		default:
			var frame bytes.Buffer
			writeRates(&frame, before, status)
			writeStatus(&frame, status)
			err = showFrame(e.Stdout, frame.String())
		}
		if err != nil {
			return fmt.Errorf("print the status: %w", err)
		}
		before = status
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil
		}
	}
}

// showFrame replaces what a terminal shows, and elsewhere appends.
func showFrame(w io.Writer, text string) error {
	text = time.Now().Format(time.DateTime) + "\n" + text + "\n"
	if file, ok := w.(*os.File); ok {
		if width, height, err := term.GetSize(int(file.Fd())); err == nil {
			text = clearScreen + crop(text, width, height)
		}
	}
	_, err := io.WriteString(w, text)
	return err
}

// crop keeps the top of a frame from scrolling away. A size of 0 is unknown.
func crop(text string, width, height int) string {
	if width < 1 || height < 3 {
		return text
	}
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	if len(lines) >= height {
		lines = append(lines[:height-2], fmt.Sprintf("(%d more lines)", len(lines)-height+2))
	}
	for i, line := range lines {
		chars := []rune(line)
		lines[i] = string(chars[:min(len(chars), width)])
	}
	return strings.Join(lines, "\n") + "\n"
}

// writeRates writes nothing unless both statuses are of one run of the gateway.
func writeRates(w io.Writer, before, now admin.Status) {
	seconds := now.UptimeSeconds - before.UptimeSeconds
	if before.UptimeSeconds == 0 || seconds <= 0 || now.BytesFetched < before.BytesFetched || now.BytesWithoutCache < before.BytesWithoutCache {
		return
	}
	rate := func(bytes uint64) string { return units.Bytes(int64(float64(bytes)/seconds)) + "/s" }
	fmt.Fprintf(w, "Uplink now: %s, where it would be %s without the cache\n\n",
		rate(now.BytesFetched-before.BytesFetched), rate(now.BytesWithoutCache-before.BytesWithoutCache))
}

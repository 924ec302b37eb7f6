package operate

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
)

// station is a running reverse proxy whose origin has a live channel in any folder.
type station struct {
	boundPorts
	t    *testing.T
	live *hlslab.Channel
}

func newStation(t *testing.T, flags ...string) *station {
	t.Helper()
	s := &station{t: t, live: hlslab.Still(1, 1000)}
	origin := httptest.NewServer(s.live)
	t.Cleanup(origin.Close)
	s.boundPorts = runProxy(t, append([]string{"--http", "127.0.0.1:0", "--origin", origin.URL, "--memory", "8MiB"}, flags...)...)
	return s
}

// play watches a channel, and reports whether its segment came from the origin.
func (s *station) play(channel string) (fetched bool) {
	s.t.Helper()
	before, folder := s.live.Sent.Load(), "http://"+s.HTTP+"/"+url.PathEscape(channel)
	bodyOf(s.t, folder+"/live.m3u8")
	if bodyOf(s.t, folder+"/0.ts") != string(s.live.Segment("/"+channel+"/0.ts")) {
		s.t.Errorf("%q came wrong", channel)
	}
	return s.live.Sent.Load() > before
}

func (s *station) wantFetch(want bool, channel, when string) {
	s.t.Helper()
	if s.play(channel) != want {
		s.t.Errorf("%q %s: want a fetch from the origin: %v", channel, when, want)
	}
}

func (s *station) command(args ...string) clitest.Outcome {
	s.t.Helper()
	return slwcache(s.t, append(args, "--admin", s.Admin)...)
}

func (s *station) wantOutput(want string, args ...string) {
	s.t.Helper()
	if got := s.command(args...); got.Exit != cli.ExitDone || !strings.Contains(got.Stdout, want) {
		s.t.Errorf("%q: no %q in %+v", args, want, got)
	}
}

func TestPurge(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	long := strings.Repeat("long", 30)
	for _, channel := range []string{"news", long} {
		s.wantFetch(true, channel, "at first")
		s.wantFetch(false, channel, "again")
	}
	channels := statusOnce(t, s.Admin, func(s admin.Status) bool { return s.Requests == 4 }).Channels
	longID, newsID := channels[0].ID, channels[1].ID

	s.wantOutput("Purged "+newsID, "purge", newsID)
	s.wantFetch(true, "news", "after its purge")
	s.wantFetch(false, long, "after another's purge")

	s.wantOutput(cli.ShortURL(longID), "status")
	if got := clitest.ResultOf[struct{ Channel string }](t, s.command("purge", cli.ShortURL(longID), "--json")); got.Channel != longID {
		t.Errorf("purged %q", got.Channel)
	}
	s.wantFetch(true, long, "after its purge")
	s.command("purge", "sport").WantError(t, cli.ExitFailed, `no channel has the id or name "sport"`)
	s.wantFetch(false, "news", "after other purges")

	s.wantOutput("every channel", "purge", "--all")
	s.wantFetch(true, "news", "after a purge of all")
	s.wantFetch(true, long, "after a purge of all")
}

func TestPurgeRefusesAShortIDThatTwoShare(t *testing.T) {
	t.Parallel()
	s, pad := newStation(t), strings.Repeat("x", 40)
	s.play(pad + "a" + pad)
	s.play(pad + "b" + pad)
	id := statusOnce(t, s.Admin, func(s admin.Status) bool { return s.Requests == 2 }).Channels[0].ID
	s.command("purge", cli.ShortURL(id)).WantError(t, cli.ExitFailed, "2 channels", "whole id")
	s.wantFetch(false, pad+"a"+pad, "after a refused purge")
}

func TestPassThrough(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	s.wantFetch(true, "news", "at first")
	s.wantOutput("Pass-through is on.", "pass-through", "on")
	s.wantFetch(true, "news", "in pass-through")
	s.wantFetch(true, "news", "again in pass-through")
	s.wantOutput("'slwcache pass-through off' ends it", "status")
	if !strings.Contains(bodyOf(t, "http://"+s.Admin+"/metrics"), "\nslwcache_pass_through 1\n") || bodyOf(t, "http://"+s.Admin+"/healthz") != "ok\n" {
		t.Error("the metrics hide pass-through, or it counts as a fault")
	}
	s.wantOutput(`"pass_through": false`, "pass-through", "off", "--json")
	s.wantFetch(false, "news", "after pass-through")
}

func TestControlsNeedTheToken(t *testing.T) {
	t.Parallel()
	right, wrong := clitest.File(t, "slwcache.toml", "the-right-token-of-a-test\n"), clitest.File(t, "slwcache.toml", "the-wrong-token-of-a-test\n")
	s := newStation(t, "--admin-token-file", right)
	s.play("news")
	for _, args := range [][]string{{"status"}, {"status", "--watch"}, {"purge", "--all"}, {"pass-through", "on"}} {
		s.command(args...).WantError(t, cli.ExitFailed, "needs its token", "--admin-token-file")
		s.command(append(args, "--admin-token-file", wrong)...).WantError(t, cli.ExitFailed, "refuses this token")
	}
	s.wantFetch(false, "news", "after refused orders")

	e := cli.Env{Environ: []string{"SLWCACHE_ADMIN=" + s.Admin, "SLWCACHE_ADMIN_TOKEN_FILE=" + right}}
	if o := program.RunIn(t.Context(), e, "purge", "--all"); o.Exit != cli.ExitDone {
		t.Errorf("got %+v", o)
	}
	s.wantFetch(true, "news", "after a purge with the token")
}

func TestControlUsage(t *testing.T) {
	program.Refuses(t, "", map[string]string{
		"purge --admin 127.0.0.1:0":                         "name one channel, or give --all",
		"purge a b --admin 127.0.0.1:0":                     "name one channel",
		"purge a --all --admin 127.0.0.1:0":                 "name one channel",
		"pass-through --admin 127.0.0.1:0":                  "on or off",
		"pass-through yes --admin 127.0.0.1:0":              "on or off",
		"status --interval 1s --admin 127.0.0.1:0":          "needs --watch",
		"status --watch --interval 1ms --admin 127.0.0.1:0": "100ms or more",
	})
	slwcache(t, "purge", "", "--admin", "127.0.0.1:0").WantError(t, cli.ExitUsage, "name one channel")
}

var oddChannelNames = []string{"<script>", "=1+1", "\x1b[2J", "a\"} 1\nforged 1", "\xff", "\xfe", "\u202e"}

// wantOnlyText requires that no name has acted on the output or begun a line of its own.
func wantOnlyText(t *testing.T, what, text string) {
	t.Helper()
	acts := func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }
	if !utf8.ValidString(text) || strings.ContainsFunc(text, acts) || strings.Contains(text, "\nforged") {
		t.Errorf("%s: %q", what, text)
	}
}

func TestOddChannelsFromViewers(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	for _, name := range oddChannelNames {
		s.play(name)
	}
	n := len(oddChannelNames)
	status := statusOnce(t, s.Admin, func(s admin.Status) bool { return s.Requests == uint64(n) })
	metrics := bodyOf(t, "http://"+s.Admin+"/metrics")
	wantOnlyText(t, "metrics", metrics)
	wantOnlyText(t, "status", s.command("status").Stdout)
	if got := strings.Count(metrics, "\nslwcache_channel_viewers{"); got != n+1 || len(status.Channels) != n {
		t.Errorf("%d series and %d channels for %d names", got, len(status.Channels), n)
	}
	for _, c := range status.Channels {
		s.wantOutput("Purged", "purge", c.ID)
	}
	for _, name := range oddChannelNames {
		s.wantFetch(true, name, "after its purge")
	}
}

func TestOddTextInAStatusStaysText(t *testing.T) {
	status := admin.Status{Datapath: "user", Passed: map[string]admin.Passed{}, Cluster: &admin.Cluster{}}
	window := admin.Window{Sliding: true, TailSeconds: 1, Lags: []admin.Lag{{ToSeconds: 1, Fraction: 1}}}
	for _, name := range oddChannelNames {
		status.Channels = append(status.Channels,
			admin.Channel{ID: name, Protocol: admin.RTSPProtocol, Window: window, Windows: []admin.ShiftWindow{{}}},
			admin.Channel{ID: "0d01", Name: name, Protocol: admin.PPSPP, Window: window})
		status.Passed[name] = admin.Passed{}
		status.Cluster.Members = append(status.Cluster.Members, admin.Member{Name: name})
		status.Cluster.Problems = append(status.Cluster.Problems, name)
		status.Interfaces = append(status.Interfaces, admin.Interface{Name: name})
		status.ReloadError, status.Stopped = status.ReloadError+name, status.Stopped+name
	}
	var out strings.Builder
	writeStatus(&out, status)
	wantOnlyText(t, "status", out.String())
	for _, want := range []string{"\n<script> ", "\n=1+1 ", "\n\\x1b[2J ", "\n\\xff "} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in %s", want, &out)
		}
	}
}

// watching has status --watch going until the test ends, and returns a function that reads up to a wanted line.
func watching(t *testing.T, args ...string) (until func(want string) string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	reader, writer := io.Pipe()
	exit := make(chan int, 1)
	go func() {
		defer writer.Close()
		exit <- program.RunIn(ctx, cli.Env{Stdout: writer, Stderr: t.Output()}, append([]string{"status", "--watch", "--interval", "100ms"}, args...)...).Exit
	}()
	t.Cleanup(func() {
		cancel()
		if _, err := io.Copy(io.Discard, reader); err != nil || <-exit != cli.ExitDone {
			t.Errorf("status --watch did not end well: %v", err)
		}
	})
	lines := bufio.NewScanner(reader)
	return func(want string) string {
		t.Helper()
		for lines.Scan() {
			wantOnlyText(t, "a pipe", lines.Text())
			if strings.Contains(lines.Text(), want) {
				return lines.Text()
			}
		}
		t.Fatalf("no line has %q", want)
		return ""
	}
}

func TestWatchFollowsTheGateway(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	table, objects := watching(t, "--admin", s.Admin), watching(t, "--admin", s.Admin, "--json")
	table("Uplink now: 0 B/s")
	table("No channel")
	s.play("news")
	table("/news/live.m3u8")
	var status admin.Status
	if err := json.Unmarshal([]byte(objects(`"misses":1`)), &status); err != nil || len(status.Channels) != 1 {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestWatchOutlivesTheGateway(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	port := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if down.Load() {
			panic(http.ErrAbortHandler)
		}
		fmt.Fprint(w, `{"datapath": "none", "channels": []}`)
	}))
	t.Cleanup(port.Close)
	until := watching(t, "--admin", port.Listener.Addr().String())
	until("No channel")
	down.Store(true)
	until("no gateway answers")
	down.Store(false)
	until("No channel")
}

func TestWatchRates(t *testing.T) {
	before := admin.Status{UptimeSeconds: 10, BytesWithoutCache: 1000, Traffic: admin.Traffic{BytesFetched: 100}}
	now := admin.Status{UptimeSeconds: 12, BytesWithoutCache: 2000, Traffic: admin.Traffic{BytesFetched: 200}}
	var out, restarted strings.Builder
	writeRates(&out, before, now)
	writeRates(&restarted, now, before)
	if !strings.Contains(out.String(), "50 B/s, where it would be 500 B/s") || restarted.Len() > 0 {
		t.Errorf("got %q, and %q after a restart", &out, &restarted)
	}
}

func TestAFrameFitsTheTerminal(t *testing.T) {
	if got := crop("ééééééééééééééééé\nb\nc\nd\ne\n", 14, 4); got != "éééééééééééééé\nb\n(3 more lines)\n" {
		t.Errorf("got %q", got)
	}
}

func TestTheWindowIsDrawnOnItsLags(t *testing.T) {
	window := admin.Window{Sliding: true, HeadSeconds: 4, TailSeconds: 12, Lags: []admin.Lag{
		{FromSeconds: 4, ToSeconds: 8, Fraction: 0.7}, {FromSeconds: 20, ToSeconds: 24, Fraction: 0.3},
	}}
	if got := drawLags(window, 24); got != "....[████....]........▄▄▄▄" {
		t.Errorf("got %q", got)
	}
}

func TestAnAudienceShowsInStatusAndHistory(t *testing.T) {
	t.Parallel()
	audience, err := hlslab.NewAudience(lab.Show{Viewers: 8, Channels: 1, Duration: 5 * time.Minute, LagLength: 2 * time.Second, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	origin := httptest.NewServer(audience.Origin())
	t.Cleanup(origin.Close)
	ports := runProxy(t, "--http", "127.0.0.1:0", "--origin", origin.URL, "--memory", "8MiB")
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = audience.Run(t.Context(), "http://"+ports.HTTP) // the test's end cuts it short
	}()
	t.Cleanup(func() { <-ended })

	s := statusOnce(t, ports.Admin, func(s admin.Status) bool {
		return len(s.MoreMemory) == 4 && s.MoreMemory[0].HitRatio > 0.5 && len(s.Channels[0].Window.Lags) > 0
	})
	window, all := s.Channels[0].Window, 0.0
	for _, bar := range window.Lags {
		all += bar.Fraction
	}
	if !window.Sliding || window.TailSeconds <= window.HeadSeconds || all < 0.99 || all > 1.01 {
		t.Errorf("got %+v", window)
	}
	if largest := s.MoreMemory[3]; largest.Memory != 64<<20 || largest.HitRatio < s.MoreMemory[0].HitRatio || largest.HitRatio >= 1 {
		t.Errorf("got %+v", s.MoreMemory)
	}
	metrics := bodyOf(t, "http://"+ports.Admin+"/metrics")
	if !strings.Contains(metrics, "slwcache_estimated_saving_ratio gauge\n") || !strings.Contains(metrics, `slwcache_estimated_saving_ratio{times="8"} `) {
		t.Errorf("no estimate in\n%s", metrics)
	}
	table := slwcache(t, "status", "--admin", ports.Admin).Stdout
	if !strings.Contains(table, "[THE WINDOW]") || !strings.Contains(table, "What more memory") {
		t.Errorf("no lags or no estimate in\n%s", table)
	}
	statusOnce(t, ports.Admin, func(admin.Status) bool {
		var past admin.History
		err := json.Unmarshal([]byte(bodyOf(t, "http://"+ports.Admin+"/history")), &past)
		return err == nil && slices.ContainsFunc(past.Samples, func(s admin.Sample) bool { return s.WithCache > 0 && s.WithoutCache > 2*s.WithCache })
	})
}

package evaluate

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/bench/replay"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/testenv"
)

func libswiftCapture(t *testing.T) (path string, content []byte) {
	t.Helper()
	path = testenv.Shared(t, "ppspp/live-p256.pcap")
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return path, content
}

func TestReplayFeedsSimAndDrawsACurve(t *testing.T) {
	path, _ := libswiftCapture(t)
	trace, plot := filepath.Join(t.TempDir(), "requests.csv.zst"), filepath.Join(t.TempDir(), "saved.svg")
	r := clitest.ResultOf[replay.Report](t, slwcache(t, "replay", path, "--memory", "32KiB,4MiB", "--trace-out", trace, "--plot", plot, "--json"))
	if r.Hits != 992 || len(r.Curve) != 2 || r.Curve[0].Hits >= r.Hits {
		t.Errorf("%d hits, curve %+v", r.Hits, r.Curve)
	}
	if svg, err := os.ReadFile(plot); !bytes.Contains(svg, []byte("1,504 pieces")) {
		t.Errorf("the plot lacks its title (%v)", err)
	}
	type counts struct{ Requests, Distinct int64 }
	if got := clitest.ResultOf[counts](t, slwcache(t, "sim", trace, "--policy", "lru", "--size", "1000", "--json")); got != (counts{1504, 512}) {
		t.Errorf("sim read %+v", got)
	}
}

func TestReplayOfAFileCutInMidPacket(t *testing.T) {
	_, content := libswiftCapture(t)
	r := clitest.ResultOf[replay.Report](t, slwcache(t, "replay", clitest.File(t, "half.pcap", content[:1_000_000]), "--json"))
	if r.Hits == 0 || len(r.Warnings) == 0 || !strings.Contains(r.Warnings[0], "half.pcap") {
		t.Errorf("%d hits, warnings %q", r.Hits, r.Warnings)
	}
}

// silentAfter gives its content, and then interrupts the command and blocks.
type silentAfter struct {
	content   io.Reader
	interrupt func()
	end       <-chan struct{}
}

func (s silentAfter) Read(p []byte) (int, error) {
	n, err := s.content.Read(p)
	if err != nil {
		s.interrupt()
		<-s.end
	}
	return n, err
}

func TestReplayOfASilentPipeCanBeInterrupted(t *testing.T) {
	_, content := libswiftCapture(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stdin := silentAfter{bytes.NewReader(content), cancel, t.Context().Done()}
	if r := clitest.ResultOf[replay.Report](t, program.RunIn(ctx, cli.Env{Stdin: stdin}, "replay", "-", "--json")); !r.Interrupted || r.Hits == 0 {
		t.Errorf("%+v", r)
	}
}

func TestReplaySaysFirstThatTrafficIsEncrypted(t *testing.T) {
	trace := filepath.Join(t.TempDir(), "none.csv")
	o := slwcache(t, "replay", testenv.Shared(t, "public/captures/youtube_quic.pcap"), "--trace-out", trace)
	if !strings.HasPrefix(o.Stdout, "Most of this traffic is encrypted") || !strings.Contains(o.Stdout, "holds none") {
		t.Errorf("%+v", o)
	}
}

func TestReplayRefusals(t *testing.T) {
	text := clitest.File(t, "notes.txt", []byte("This is a letter, and no capture at all.\n"))
	wireless := clitest.File(t, "radio.pcap", []byte("\xd4\xc3\xb2\xa1\x02\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\x00\x00\x7f\x00\x00\x00"))
	slwcache(t, "replay", text).WantError(t, cli.ExitFailed, "notes.txt")
	slwcache(t, "replay", wireless).WantError(t, cli.ExitFailed, "radio.pcap", "127")
	slwcache(t, "replay").WantError(t, cli.ExitUsage, "capture")
	slwcache(t, "replay", text, "--inside", "10.0.0.0/33").WantError(t, cli.ExitUsage, "--inside", "10.0.0.0/33")
	slwcache(t, "replay", text, "--memory", "512").WantError(t, cli.ExitUsage, "--memory", "too small")
	slwcache(t, "replay", text, "--plot", "curve.gif").WantError(t, cli.ExitUsage, "--plot")
	slwcache(t, "replay", text, "--trace-out", text).WantError(t, cli.ExitUsage, "overwritten")
}

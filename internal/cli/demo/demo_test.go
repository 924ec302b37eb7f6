package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/cli/evaluate"
	"slwcache/internal/lab"
	"slwcache/internal/lab/demo"
)

var (
	program  = clitest.Program{Commands, evaluate.Commands}
	slwcache = program.Run
)

func TestMain(m *testing.M) { clitest.Main(m) }

func TestDemoJSON(t *testing.T) {
	t.Parallel()
	o := slwcache(t, "demo", "--viewers", "10", "--channels", "2", "--duration", "1s", "--memory", "4MiB", "--json")
	keys := clitest.ResultOf[map[string]json.RawMessage](t, o)
	for key := range strings.FieldsSeq(`datapath policy requests hits kernel_hits coalesced misses bytes_served bytes_fetched
		memory_used memory_limit channels received missing corrupt origin_sent saved wire unproven audiences`) {
		if keys[key] == nil {
			t.Errorf("no key %q in %s", key, o.Stdout)
		}
	}
	r := clitest.ResultOf[demo.Result](t, o)
	if r.Viewers != 10 || len(r.Audiences) != 2 || r.Received == 0 || r.Saved != 1-float64(r.OriginSent)/float64(r.Received) {
		t.Errorf("got %s", o.Stdout)
	}
	if os.Geteuid() != 0 && (r.Wire != demo.WireInProcess || !strings.Contains(o.Stderr, "in-process")) {
		t.Errorf("without root the demo must say that it runs in-process: %+v", o)
	}
}

func TestClusterDemo(t *testing.T) {
	t.Parallel()
	o := slwcache(t, strings.Fields("demo --scenario cluster --viewers 6 --duration 2s --memory 16MiB --json")...)
	keys := clitest.ResultOf[map[string]json.RawMessage](t, o)
	for key := range strings.FieldsSeq(`datapath policy requests hits kernel_hits coalesced misses bytes_served bytes_fetched
		memory_used memory_limit channels received missing corrupt origin_sent saved
		cluster nodes by_protocol distinct fetches_per_piece saved_alone bytes_from_neighbours`) {
		if keys[key] == nil {
			t.Errorf("no key %q in %s", key, o.Stdout)
		}
	}
	var text strings.Builder
	writeDemo(&text, clitest.ResultOf[demo.Result](t, o))
	for _, want := range []string{"MEMBER", "LABEL", "node3", "FROM PEERS", "AT BEST ALONE"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in %s", want, &text)
		}
	}
}

// cancelOnProgress stands for a user who presses Ctrl-C on seeing progress.
type cancelOnProgress struct {
	io.Writer
	cancel func()
}

func (w cancelOnProgress) Write(p []byte) (int, error) {
	if bytes.Contains(p, []byte("received")) {
		w.cancel()
	}
	return w.Writer.Write(p)
}

func TestInterruptedDemoPrintsTheResultSoFar(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var stderr bytes.Buffer
	o := program.RunIn(ctx, cli.Env{Stderr: cancelOnProgress{&stderr, cancel}, Terminal: true}, "demo", "--viewers", "4", "--duration", "5m", "--memory", "4MiB")
	if o.Exit != cli.ExitDone || !strings.HasSuffix(stderr.String(), "\r\x1b[K") {
		t.Errorf("exit status %d, after %q", o.Exit, &stderr)
	}
	for _, want := range []string{"Interrupted", "Received", "Crossed the uplink", "Saved", "Missing", "Corrupt", "CHANNEL"} {
		if !strings.Contains(o.Stdout, want) {
			t.Errorf("no %q in:\n%s", want, o.Stdout)
		}
	}
}

func TestDemoUsage(t *testing.T) {
	t.Parallel()
	program.Refuses(t, "demo", map[string]string{
		"--viewers 0":                         "--viewers must be from 1 to 1000",
		"--viewers 1001":                      "--viewers must be from 1 to 1000",
		"--viewers 2 --channels 3":            "--viewers must be at least 3",
		"--channels 0":                        "--channels must be from 1 to 64",
		"--duration 0s":                       "--duration must be from 1s",
		"--duration 1h":                       "--duration must be from 1s",
		"--memory 512":                        "--memory",
		"--scenario cluster --no-cache":       "--no-cache",
		"--scenario cluster --pcap-out x":     "--pcap-out",
		"--scenario hls --datapath kernel":    "--datapath has no meaning",
		"--scenario hls --wire in-process":    "--wire has no meaning",
		"--scenario hls --pcap-out x":         "--pcap-out has no meaning",
		"--scenario radio":                    "p2p",
		"--wire in-process --datapath kernel": "--wire namespaces",
	})
}

func TestDemoKernelPathRunsOrSaysWhyNot(t *testing.T) {
	t.Parallel()
	o := slwcache(t, "demo", "--datapath", "kernel", "--viewers", "2", "--duration", "1s", "--memory", "4MiB", "--json")
	if os.Geteuid() != 0 {
		o.WantError(t, cli.ExitFailed, "namespaces and eBPF need", "--datapath kernel")
	} else if r := clitest.ResultOf[demo.Result](t, o); r.Datapath != "kernel" || r.Wire != demo.WireNamespaces {
		t.Errorf("got %s", o.Stdout)
	}
}

func TestProgressOffATerminalIsPlainLines(t *testing.T) {
	var out bytes.Buffer
	line := cli.NewProgress(&cli.Env{Stderr: &out}, "")
	for elapsed := time.Duration(0); elapsed < 5*time.Second; elapsed += 200 * time.Millisecond {
		line.Show(elapsed, demoProgress(demo.Progress{Elapsed: elapsed, Duration: 20 * time.Second, Counts: lab.Counts{Received: 2000, OriginSent: 100}}))
	}
	line.Done()
	want := " 2/20 s  received 2,000  uplink 100  saved 95.0%\n 4/20 s  received 2,000  uplink 100  saved 95.0%\n"
	if out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestHLSDemo(t *testing.T) {
	t.Parallel()
	const line = "demo --scenario hls --viewers 12 --channels 2 --duration 2s --json"
	r := clitest.ResultOf[demo.Result](t, slwcache(t, strings.Fields(line)...))
	if r.Received == 0 || r.Received != r.Expected || r.Saved != r.Ceiling || r.Misses != r.OriginSent || r.Datapath != "none" || r.Wire != demo.WireLoopback {
		t.Errorf("got %+v", r)
	}
	if len(r.Channels) != 2 || r.Channels[0].ID != r.Audiences[0].ID && r.Channels[1].ID != r.Audiences[0].ID {
		t.Errorf("channels %+v, audiences %+v", r.Channels, r.Audiences)
	}
	if plain := clitest.ResultOf[demo.Result](t, slwcache(t, strings.Fields(line+" --no-cache")...)); plain.Received != r.Received || plain.Saved != 0 {
		t.Errorf("with no cache: %+v", plain)
	}
}

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/demo"
	"slwcache/internal/lab/hlslab"
)

// boundPorts is what run logs once it has started.
type boundPorts struct{ HTTP, RTSP, Admin, Cluster string }

type portsLog chan boundPorts

func (l portsLog) Write(line []byte) (int, error) {
	var ports boundPorts
	if json.Unmarshal(line, &ports) == nil && ports.Admin != "" {
		l <- ports
	}
	return len(line), nil
}

// runProxy has run going until the test ends.
func runProxy(t *testing.T, args ...string) boundPorts {
	t.Helper()
	var stdout bytes.Buffer
	logged, exit := make(portsLog, 1), make(chan int)
	ctx, cancel := context.WithCancel(t.Context())
	e := &env{stdout: &stdout, stderr: io.MultiWriter(logged, t.Output()), getenv: noEnvironment}
	go func() { exit <- execute(ctx, append([]string{"run", "--admin", "127.0.0.1:0"}, args...), e) }()
	select {
	case status := <-exit:
		cancel()
		t.Fatalf("exit status %d", status)
		return boundPorts{}
	case ports := <-logged:
		t.Cleanup(func() {
			cancel()
			status := <-exit
			emptied := strings.Contains(stdout.String(), " 0 B of ") && !strings.Contains(stdout.String(), "origin has failed")
			if status != exitDone || !strings.Contains(stdout.String(), ports.HTTP) || !strings.Contains(stdout.String(), ports.RTSP) || emptied {
				t.Errorf("exit status %d, after %s", status, &stdout)
			}
		})
		return ports
	}
}

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "slwcache.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// watchWithTokens has three viewers fetch one segment, each with a token of its own.
func watchWithTokens(t *testing.T, ports boundPorts) admin.Status {
	t.Helper()
	for viewer := range 3 {
		for _, name := range []string{"live.m3u8", "0.ts"} {
			response, err := http.Get(fmt.Sprintf("http://%s/channel1/%s?token=%d", ports.HTTP, name, viewer))
			if err != nil {
				t.Fatal(err)
			}
			_, err = io.Copy(io.Discard, response.Body)
			if response.Body.Close(); err != nil || response.StatusCode != http.StatusOK {
				t.Fatal(response.Status, err)
			}
		}
	}
	// A request is counted after its last byte has left.
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		s := resultOf[admin.Status](t, slwcache(t, "status", "--admin", ports.Admin, "--json"))
		if s.Requests == 3 && (s.Misses == 1 || len(s.HTTP.Tokens) > 0) {
			return s
		} else if time.Now().After(deadline) {
			t.Fatalf("got %+v, %+v", s, s.HTTP)
		}
	}
}

func TestTheStatusHintMendsASplitCache(t *testing.T) {
	audience, err := hlslab.NewAudience(lab.Show{Viewers: 1, Channels: 1, Duration: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	origin := httptest.NewServer(audience.Origin())
	t.Cleanup(origin.Close)

	split := runProxy(t, "--http", "127.0.0.1:0", "--origin", origin.URL)
	if s := watchWithTokens(t, split); s.Datapath != "none" || s.Misses != 3 || s.Channels[0].Protocol != "hls" {
		t.Errorf("got %+v", s)
	}
	table := slwcache(t, "status", "--admin", split.Admin).stdout
	hint := regexp.MustCompile(`ignore_query = .*`).FindString(table)
	config := writeConfig(t, fmt.Sprintf("http = '127.0.0.1:0'\nmemory = '1GiB'\n[[origin]]\nurl = '%s'\n%s\n", origin.URL, hint))

	for _, args := range [][]string{{"--config", config}, {"--http", "127.0.0.1:0", "--origin", origin.URL, "--ignore-query", "a,token"}} {
		s := watchWithTokens(t, runProxy(t, append(args, "--memory", "8MiB")...))
		if s.Misses != 1 || len(s.HTTP.Tokens) != 0 || s.MemoryLimit != 8<<20 {
			t.Errorf("%v: got %+v, after %s", args, s, table)
		}
	}
}

func TestHTTPStatusKeepsNetworkTextAsText(t *testing.T) {
	const hostile = "\x1b[2J\"]\nadmin = \"\\\u202e"
	var out bytes.Buffer
	writeStatus(&out, admin.Status{
		Channels: []admin.Channel{{ID: hostile, Protocol: admin.DASH, Class: "B"}},
		HTTP:     &admin.HTTP{Passed: map[string]uint64{"key": 7}, Tokens: []admin.Token{{Host: hostile, Name: hostile, Intercepted: true}}},
	})
	text := out.String()
	if strings.ContainsAny(text, "\x1b\u202e") || !strings.Contains(text, "dash on demand, class B") || !regexp.MustCompile(`\nkey +7\n`).MatchString(text) {
		t.Errorf("got %q", text)
	}
	var pasted struct {
		Intercepted []struct {
			Host  string
			Names []string `toml:"ignore_query"`
		}
	}
	_, hint, _ := strings.Cut(text, "add to the config:")
	if err := toml.Unmarshal([]byte(hint), &pasted); err != nil || fmt.Sprint(pasted.Intercepted) != "[{"+hostile+" ["+hostile+"]}]" {
		t.Errorf("got %q, %v", pasted, err)
	}
}

func TestHTTPUsage(t *testing.T) {
	const proxy = "run --check --http 127.0.0.1:1 --origin http://127.0.0.1:2 "
	if o := slwcache(t, strings.Fields(proxy+"--memory 64GiB --json")...); !resultOf[map[string]bool](t, o)["valid"] {
		t.Errorf("got %+v", o)
	}
	slwcache(t, "run", "--check", "--config", writeConfig(t, "\nmemroy = 1")).wantError(t, exitUsage, "slwcache.toml:2:", `"memory"`)
	for line, want := range map[string]string{
		"run --check --http :1":                             "--http: needs --origin",
		"run --check --origin http://127.0.0.1:2":           "--origin: needs --http",
		"run --check --http :1 --origin http://127.0.0.1:1": "--origin: it points back",
		"run --check --lan none0 --ignore-query a":          "--ignore-query: needs --origin",
		"run --check --lan none0 --lan-memory 1MiB":         "--lan-memory: has a meaning only",
		"run --check --lan none0 --memory 5GiB":             "--memory: 5.0 GiB is more than the kernel",
		"run --check --config none.toml":                    "--config: open none.toml",
		proxy + "--intercept-http":                          "--intercept-http: needs --lan",
		proxy + "--datapath user":                           "--datapath: needs --lan",
		proxy + "--origin http://127.0.0.1:3":               "several origins go in a --config file",
		proxy + "--tls-key k":                               "--tls-key: needs --tls-cert",
		proxy + "--memory 512":                              "--memory: 512 B is too little",
		"demo --scenario hls --datapath kernel":             "--datapath has no meaning",
		"demo --scenario hls --wire in-process":             "--wire has no meaning",
		"demo --scenario hls --pcap-out x":                  "--pcap-out has no meaning",
	} {
		t.Run(line, func(t *testing.T) { slwcache(t, strings.Fields(line)...).wantError(t, exitUsage, want) })
	}
}

func TestHLSDemo(t *testing.T) {
	const line = "demo --scenario hls --viewers 12 --channels 2 --duration 2s --json"
	r := resultOf[demo.Result](t, slwcache(t, strings.Fields(line)...))
	if r.Received == 0 || r.Received != r.Expected || r.Saved != r.Ceiling || r.Misses != r.OriginSent || r.Datapath != "none" || r.Wire != demo.WireLoopback {
		t.Errorf("got %+v", r)
	}
	if len(r.Channels) != 2 || r.Channels[0].ID != r.Audiences[0].ID && r.Channels[1].ID != r.Audiences[0].ID {
		t.Errorf("channels %+v, audiences %+v", r.Channels, r.Audiences)
	}
	if plain := resultOf[demo.Result](t, slwcache(t, strings.Fields(line+" --no-cache")...)); plain.Received != r.Received || plain.Saved != 0 {
		t.Errorf("with no cache: %+v", plain)
	}
}

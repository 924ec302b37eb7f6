package operate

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
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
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
	e := cli.Env{Stdout: &stdout, Stderr: io.MultiWriter(logged, t.Output())}
	go func() {
		exit <- program.RunIn(ctx, e, append([]string{"run", "--admin", "127.0.0.1:0"}, args...)...).Exit
	}()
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
			if status != cli.ExitDone || !strings.Contains(stdout.String(), ports.HTTP) || !strings.Contains(stdout.String(), ports.RTSP) || emptied {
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
		s := clitest.ResultOf[admin.Status](t, slwcache(t, "status", "--admin", ports.Admin, "--json"))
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
	table := slwcache(t, "status", "--admin", split.Admin).Stdout
	hint := regexp.MustCompile(`ignore_query = .*`).FindString(table)
	config := clitest.File(t, "slwcache.toml", fmt.Sprintf("http = '127.0.0.1:0'\nmemory = '1GiB'\n[[origin]]\nurl = '%s'\n%s\n", origin.URL, hint))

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
	if o := slwcache(t, strings.Fields(proxy+"--memory 64GiB --json")...); !clitest.ResultOf[map[string]bool](t, o)["valid"] {
		t.Errorf("got %+v", o)
	}
	slwcache(t, "run", "--check", "--config", clitest.File(t, "slwcache.toml", "\nmemroy = 1")).WantError(t, cli.ExitUsage, "slwcache.toml:2:", `"memory"`)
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
	} {
		t.Run(line, func(t *testing.T) { slwcache(t, strings.Fields(line)...).WantError(t, cli.ExitUsage, want) })
	}
}

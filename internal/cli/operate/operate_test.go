package operate

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/testenv"
)

var (
	program  = clitest.Program{Commands}
	slwcache = program.Run
)

func TestMain(m *testing.M) { clitest.Main(m) }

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
	// With GOMEMLIMIT, run leaves alone the heap that all tests share.
	e := cli.Env{Environ: []string{"GOMEMLIMIT=off"}, Stdout: &stdout, Stderr: io.MultiWriter(logged, t.Output())}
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

// watchWithTokens has three viewers fetch one segment, each with a token of its own.
func watchWithTokens(t *testing.T, ports boundPorts) admin.Status {
	t.Helper()
	for viewer := range 3 {
		for _, name := range []string{"live.m3u8", "0.ts"} {
			bodyOf(t, fmt.Sprintf("http://%s/channel1/%s?token=%d", ports.HTTP, name, viewer))
		}
	}
	return statusOnce(t, ports.Admin, func(s admin.Status) bool { return s.Requests == 3 && (s.Misses == 1 || len(s.HTTP.Tokens) > 0) })
}

func bodyOf(t *testing.T, address string) string {
	t.Helper()
	response, err := http.Get(address)
	if err != nil {
		t.Fatal(err)
	}
	body, err := io.ReadAll(response.Body)
	if response.Body.Close(); err != nil || response.StatusCode != http.StatusOK {
		t.Fatal(address, response.Status, err)
	}
	return string(body)
}

// statusOnce waits, since a request is counted after its last byte has left.
func statusOnce(t *testing.T, address string, ready func(admin.Status) bool) admin.Status {
	t.Helper()
	var s admin.Status
	defer func() {
		if t.Failed() {
			t.Logf("the last status: %+v", s)
		}
	}()
	testenv.Eventually(t, "the status is as wanted", func() bool {
		s = clitest.ResultOf[admin.Status](t, slwcache(t, "status", "--admin", address, "--json"))
		return ready(s)
	})
	return s
}

// liveOrigin has a live channel in any folder. It stands still, so no delay looks like a restart.
func liveOrigin(t *testing.T) *httptest.Server {
	origin := httptest.NewServer(hlslab.Still(1, 1000))
	t.Cleanup(origin.Close)
	return origin
}

package compat

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// gateway is a running slwcache with both proxies, in a cluster of one.
type gateway struct {
	program
	Admin, HTTP string // from its log
	stop        func() string
}

func startGateway(t *testing.T, p program, flags string) gateway {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/news/live.m3u8" {
			fmt.Fprint(w, "#EXTM3U\n#EXT-X-TARGETDURATION:600\n#EXT-X-MEDIA-SEQUENCE:1\n#EXTINF:600,\n1.ts\n")
		} else {
			fmt.Fprint(w, "content")
		}
	}))
	t.Cleanup(origin.Close)
	cmd := p.command(t, "run --json --memory 16MiB --admin 127.0.0.1:0 --channel-names /news=News --http 127.0.0.1:0 --origin %s "+
		"--rtsp 127.0.0.1:0 --rtsp-origin rtsp://127.0.0.1:1 --cluster 127.0.0.1:0 --cluster-key-file %s %s",
		origin.URL, filepath.Join(secrets(t), "cluster.key"), flags)
	var stdout bytes.Buffer
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = &stdout, log
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	g := gateway{program: p, stop: func() string {
		must(t, cmd.Process.Signal(os.Interrupt))
		must(t, cmd.Wait())
		return stdout.String()
	}}
	testenv.Eventually(t, "the log names the ports", func() bool {
		text, err := os.ReadFile(log.Name())
		must(t, err)
		for line := range strings.Lines(string(text)) {
			if strings.HasPrefix(line, "slwcache: ") || strings.HasPrefix(line, "panic: ") {
				t.Fatal(line)
			}
			_ = json.Unmarshal([]byte(line), &g) // the last line may be half written
		}
		return g.Admin != "" && g.HTTP != ""
	})
	return g
}

// ask dials on the caller's thread, and so in its network namespace.
func ask(t *testing.T, address, route, body string) (status, kind, text string) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: %s\r\n", route, address)
	if body != "" {
		fmt.Fprintf(conn, "Content-Type: application/json\r\nContent-Length: %d\r\n", len(body))
	}
	fmt.Fprint(conn, "\r\n", body)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(t, err)
	kind, _, _ = strings.Cut(response.Header.Get("Content-Type"), ";")
	return response.Status, kind, string(content)
}

func (g gateway) await(t *testing.T, route, text string) {
	t.Helper()
	testenv.Eventually(t, route+" has "+text, func() bool {
		_, _, body := ask(t, g.Admin, route, "")
		return strings.Contains(body, text)
	})
}

func testProxies(t *testing.T, p program) {
	hold(t, "proxies.txt", startGateway(t, p, "").survey(t))
}

// survey plays a channel, uses every route and command of the admin port, and stops the gateway.
func (g gateway) survey(t *testing.T) facts {
	for _, path := range []string{"/news/live.m3u8", "/news/1.ts", "/news/1.ts", "/page.html"} {
		ask(t, g.HTTP, "GET "+path, "")
	}
	g.await(t, "GET /metrics", `name="News"`)
	g.await(t, "GET /metrics", "slwcache_http_passed_requests_total{")
	g.await(t, "GET /history", `"time"`)

	found := facts{}
	addJSON(t, found, "status:", g.run(t, "status --json --admin %s", g.Admin))
	for _, request := range [][2]string{
		{"GET /"}, {"GET /healthz"}, {"GET /metrics"}, {"GET /status"}, {"GET /history"},
		{"GET /history?span=10m"}, {"GET /history?span=24h"}, {"GET /history?span=30d"}, {"GET /history?span=1y"},
		{"POST /purge", `{"channel":"none"}`}, {"POST /purge", `{"channel":""}`}, {"POST /pass-through", `{"on":false}`},
	} {
		route := strings.TrimSpace(request[0] + " " + request[1])
		status, kind, body := ask(t, g.Admin, request[0], request[1])
		found.add(route, "answers", status, kind)
		if kind == "application/json" && !strings.Contains(route, "?") {
			addJSON(t, found, route+":", body)
		}
		addMetrics(found, body)
	}
	for _, line := range []string{"purge --all", "pass-through on", "pass-through off"} {
		addJSON(t, found, line+":", g.run(t, "%s --json --admin %s", line, g.Admin))
	}
	last := facts{}
	addJSON(t, last, "run:", g.stop())
	for line := range last {
		if !strings.Contains(line, "[]") { // what lists still hold after a purge is not promised
			found.add(line)
		}
	}
	return found
}

var (
	metricType = regexp.MustCompile(`(?m)^# TYPE (slwcache_\w+ \w+)$`)
	series     = regexp.MustCompile(`(?m)^(slwcache_\w+(?:\{.*\})?) \S+$`)
	freeLabels = regexp.MustCompile(`\b(version|goversion|datapath|channel|name)="[^"]*"`)
)

// addMetrics adds each metric's type, and each series with its labels.
func addMetrics(found facts, text string) {
	for _, m := range metricType.FindAllStringSubmatch(text, -1) {
		found.add("metric", m[1])
	}
	for _, m := range series.FindAllStringSubmatch(text, -1) {
		found.add("series", freeLabels.ReplaceAllString(m[1], "$1"))
	}
}

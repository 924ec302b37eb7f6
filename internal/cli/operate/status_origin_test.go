package operate

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"slwcache/internal/admin"
)

func TestAFailingHTTPOriginShowsInStatus(t *testing.T) {
	t.Parallel()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/busy.m3u8", "/busy":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "/cut.ts":
			w.Header().Set("Content-Length", "100")
			_, _ = io.WriteString(w, "short")
		default:
			http.NotFound(w, r)
		}
	}))
	defer origin.Close()
	ports := runProxy(t, "--http", "127.0.0.1:0", "--origin", origin.URL)
	var before uint64
	try := func(path string, fails bool) {
		t.Helper()
		if response, err := http.Get("http://" + ports.HTTP + path); err == nil {
			_, _ = io.Copy(io.Discard, response.Body)
			response.Body.Close()
		}
		got := statusOnce(t, ports.Admin, func(s admin.Status) bool { return s.HTTP.OriginFailures > before == fails }).HTTP
		before = got.OriginFailures
		if got.OriginFailing != fails {
			t.Errorf("%s: got %+v", path, got)
		}
	}
	try("/none.m3u8", false)
	try("/busy.m3u8", true)
	try("/busy", true)
	try("/cut.ts", true)
	origin.Close()
	try("/none.m3u8", true)
	if o := slwcache(t, "status", "--admin", ports.Admin); !strings.HasPrefix(o.Stdout, "An HTTP origin has failed") {
		t.Errorf("got %+v", o)
	}
}

func TestADeadRTSPOriginShowsInStatus(t *testing.T) {
	t.Parallel()
	origin := httptest.NewServer(nil)
	origin.Close()
	ports := runProxy(t, "--rtsp", "127.0.0.1:0", "--rtsp-origin", "rtsp://"+origin.Listener.Addr().String())
	conn, err := net.Dial("tcp", ports.RTSP)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprintf(conn, "DESCRIBE rtsp://%s/news RTSP/1.0\r\nCSeq: 1\r\n\r\n", ports.RTSP)
	if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(line, " 502 ") {
		t.Fatalf("got %q, %v", line, err)
	}
	statusOnce(t, ports.Admin, func(s admin.Status) bool { return s.RTSP.OriginFailures == 1 })
	if o := slwcache(t, "status", "--admin", ports.Admin); !strings.HasPrefix(o.Stdout, "The RTSP origin has failed") {
		t.Errorf("got %+v", o)
	}
}

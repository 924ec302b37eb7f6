package operate

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab/hlslab"
)

// Every secret below holds one of these.
var planted = []string{"user7", "user8", "opensesame", "9f86d081884c7d65", "dXNlcjc6b3Blb"}

// provider serves a live channel in any folder, and fails in ways that repeat the request.
func provider(t *testing.T) *httptest.Server {
	live := hlslab.Still(8, 1000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch name := path.Base(r.URL.Path); {
		case name == "404.m3u8":
			if c, _, err := http.NewResponseController(w).Hijack(); err == nil {
				fmt.Fprintf(c, "HTTP/1.1 200 OK\r\nLocation %s Set-Cookie: %s\r\n\r\n", r.RequestURI, r.Header.Get("Cookie"))
				c.Close()
			}
		case name == "500.m3u8":
			fmt.Fprintf(w, "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:%s\n#EXTINF:%[1]s\n#EXT-X-BYTERANGE:%[1]s\n%[1]s\n", r.RequestURI)
		case name == "302.m3u8":
			http.Redirect(w, r, "http://user7:opensesame@cdn.example"+r.RequestURI, http.StatusFound)
		case strings.HasSuffix(name, ".ts"): // the same for every login
			r.URL.Path = "/" + name
			fallthrough
		default:
			live.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	return server
}

// runRecorded runs a gateway until stop, which returns its log and its output at exit.
func runRecorded(t *testing.T, args ...string) (ports boundPorts, stop func() string) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	logged, exit := make(portsLog, 1), make(chan struct{})
	ctx, cancel := context.WithCancel(t.Context())
	e := cli.Env{Environ: []string{"GOMEMLIMIT=off"}, Stdout: &stdout, Stderr: zerolog.SyncWriter(io.MultiWriter(logged, &stderr))}
	go func() {
		defer close(exit)
		program.RunIn(ctx, e, append([]string{"run", "--admin", "127.0.0.1:0", "--log-level", "debug", "--log-viewers"}, args...)...)
	}()
	stop = sync.OnceValue(func() string {
		cancel()
		<-exit
		return stderr.String() + stdout.String()
	})
	t.Cleanup(func() { stop() })
	select {
	case ports = <-logged:
	case <-exit:
		t.Fatal(stop())
	}
	return ports, stop
}

// exchange sends a request as it is written, and returns the reply if it is an error.
func exchange(t *testing.T, address, request string) string {
	t.Helper()
	c, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	_, _ = io.WriteString(c, request) // the reply would be missing
	in := bufio.NewReader(c)
	reply, err := in.ReadString('\n')
	if err != nil {
		t.Fatalf("%q: %v", request, err)
	}
	if strings.HasPrefix(reply, "HTTP") {
		rest, _ := io.ReadAll(in)
		reply += string(rest)
	}
	if strings.Fields(reply)[1] < "400" {
		return ""
	}
	return reply
}

func wantNoSecret(t *testing.T, outputs map[string]string) {
	t.Helper()
	for name, text := range outputs {
		if text == "" {
			t.Errorf("%s is empty", name)
		}
		for line := range strings.Lines(text) {
			if slices.ContainsFunc(planted, func(secret string) bool { return strings.Contains(line, secret) }) {
				t.Errorf("a secret is in %s: %s", name, line)
			}
		}
	}
}

func TestNoOutputHoldsASecret(t *testing.T) {
	t.Parallel()
	origin, accessLog := provider(t), filepath.Join(t.TempDir(), "access.log")
	key := clitest.File(t, "cluster.key", strings.Repeat("A", 43)+"=")
	shared := []string{
		"--http", "127.0.0.1:0", "--origin", origin.URL, "--ignore-path", "/s/*/tv/", "--ignore-query", "token", "--ignore-cookies", "id",
		"--memory", "16MiB", "--cluster", "127.0.0.1:0", "--cluster-key-file", key, "--channel-names", "/live/*/*/123.m3u8=News",
	}
	ports, stop := runRecorded(t, append(shared, "--access-log", accessLog, "--rtsp", "127.0.0.1:0", "--rtsp-origin", "rtsp://"+origin.Listener.Addr().String(),
		"--guide", "http://user7:opensesame@"+origin.Listener.Addr().String()+"/user7/opensesame/xmltv.php?password=opensesame", "--guide-names", "/live/user7/opensesame/1.ts=a")...)
	peer, stopPeer := runRecorded(t, append(shared, "--join", ports.Cluster)...)
	statusOnce(t, ports.Admin, func(s admin.Status) bool { return len(s.Cluster.Members) == 2 })

	var pages string
	get := func(target, headers string) {
		pages += exchange(t, ports.HTTP, "GET "+target+" HTTP/1.1\r\nHost: tv\r\nConnection: close\r\nReferer: http://user7:opensesame@tv/?p=opensesame\r\n"+headers+"\r\n")
	}
	folders := []string{
		"/live/user7/opensesame/", "/live/user8/opensesame/", "/user7/opensesame/", "/hlsr/opensesame/user7/opensesame/123/opensesame/",
		"/s/opensesame%2Fuser7/tv/", "/9f86d081884c7d659a2feaa0/news/", "/dXNlcjc6b3Blb%2FnNlc2FtZQ==/news/", "/news;jsessionid=opensesame/",
		"/exp=1~acl=*~hmac=opensesame/news/", "/sport/hi/",
	}
	for _, folder := range folders {
		get(folder+"123.m3u8?token=opensesame", "Cookie: id=opensesame\r\n")
		for n := range 8 {
			get(fmt.Sprint(folder, n, ".ts?token=opensesame"), "")
		}
		get(folder+"0.ts?key=opensesame&9f86d081884c7d659a2feaa0", "")
		get(folder+"0.ts?key=user7&dXNlcjc6b3BlbnNlc2FtZQ==", "")
		get(folder+"0.ts", "Cookie: session=opensesame\r\n")
		get(folder+"0.ts", "Cookie: session=user7\r\nAuthorization: Basic dXNlcjc6b3BlbnNlc2FtZQ==\r\n")
		get(folder+"123.m3u8?shift=never&key=opensesame", "")
		get(folder+"123.m3u8?shift=9h&key=opensesame", "")
		get(folder+"500.m3u8?key=opensesame", "")
		get(folder+"302.m3u8?key=opensesame", "")
		get(folder+"404.m3u8?key=opensesame", "Cookie: session=opensesame\r\n")
	}
	get("/get.php?username=user7&password=opensesame", "")
	for _, query := range []string{"key=opensesame", "shift=never&key=opensesame"} {
		pages += exchange(t, ports.RTSP, "DESCRIBE rtsp://user7:opensesame@tv/live/user7/opensesame/1?"+query+" RTSP/1.0\r\nCSeq: 1\r\n\r\n")
	}

	status := statusOnce(t, ports.Admin, func(s admin.Status) bool { return len(s.Channels) >= len(folders) })
	names := map[string]string{}
	for _, c := range status.Channels {
		names[c.ID] = c.Name
	}
	if _, readable := names["/sport/hi/123.m3u8"]; !readable || len(names) != len(status.Channels) || names["/live/*/*/123.m3u8 (2)"] != "News" {
		t.Errorf("the channels are %q", names)
	}
	statusOnce(t, peer.Admin, func(s admin.Status) bool { return len(s.Channels) > 0 })

	outputs := map[string]string{"error pages": pages}
	for _, id := range []string{"/live/*/*/123.m3u8 (2)", "/live/user7/opensesame/123.m3u8", "/s/*/tv/123.m3u8", "/sport/hi/123.m3u8", "News"} {
		outputs["purge of "+id] = slwcache(t, "purge", id, "--admin", ports.Admin).Stdout
	}
	for node, address := range map[string]string{"the gateway's ": ports.Admin, "the peer's ": peer.Admin} {
		outputs[node+"status"] = slwcache(t, "status", "--admin", address).Stdout
		for _, route := range []string{"/", "/status", "/metrics", "/history"} {
			outputs[node+route] = bodyOf(t, "http://"+address+route)
		}
	}
	outputs["the log and the exit"], outputs["the peer's log and exit"] = stop(), stopPeer()
	lines, _ := os.ReadFile(accessLog) // or it is reported as empty
	outputs["the access log"] = string(lines)
	wantNoSecret(t, outputs)
}

func TestRefusedSettingsRepeatNoSecret(t *testing.T) {
	const login, proxy = "http://user7:opensesame@tv.example/live/user7/opensesame/1.m3u8?p=opensesame", "run --check --http 127.0.0.1:0 --origin http://127.0.0.1:1 "
	outputs := map[string]string{}
	for _, line := range []string{
		"run --check --http 127.0.0.1:0 --origin " + login, proxy + login, proxy + "--origin " + login, proxy + "--guide " + login + " --guide " + login,
		proxy + "--rtsp 127.0.0.1:0 --rtsp-origin " + login, proxy + "--edges " + login, proxy + "--edges user7:opensesame@tv.example",
		proxy + "--guide tv.example/xmltv.php?password=opensesame", proxy + "--ignore-path /live/user7/opensesame/",
		proxy + "--ignore-query token=opensesame", proxy + "--ignore-cookies id=opensesame",
		proxy + "--channel-names /live/user7/opensesame/1.m3u8=", proxy + "--guide " + login + " --guide-names /live/user7/opensesame/1.m3u8",
		proxy + "/live/user7/opensesame/1.m3u8",
		"doctor --config " + clitest.File(t, "a.toml", "[[origin]]\nurl = '"+login+"'"),
		"doctor --config " + clitest.File(t, "b.toml", "'/live/user7/opensesame/1.m3u8' = 'News'"),
		"doctor --config " + clitest.File(t, "c.toml", "[[origin]]\nurl = 'http://tv.example'\nhost = '"+login+"'"),
	} {
		outputs[line] = slwcache(t, strings.Fields(line)...).Stderr
	}
	wantNoSecret(t, outputs)
}

func TestPortsAfterASpaceAreExplained(t *testing.T) {
	program.Refuses(t, "", map[string]string{
		"run --check --lan none0 --intercept-http 8080": "write --intercept-http=8080",
		"doctor --lan none0 --intercept-http 80, 8080":  "write --intercept-http=80,8080",
	})
}

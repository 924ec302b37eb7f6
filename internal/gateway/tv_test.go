package gateway

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

var tvSignal = tslab.Signal{Coding: mpegts.H264}

// provider has a channel at every path under a login, and is down for any other.
type provider struct {
	*httptest.Server
	connections atomic.Int64
}

func newProvider(t *testing.T) *provider {
	t.Helper()
	p, mux := new(provider), http.NewServeMux()
	mux.HandleFunc("/live/alice/hunter22/", func(w http.ResponseWriter, r *http.Request) {
		p.connections.Add(1)
		for n := 0; pause.For(r.Context(), tslab.FrameTime); n++ {
			_, _ = w.Write(tvSignal.Frames(n, n+1))
			_ = http.NewResponseController(w).Flush()
		}
	})
	p.Server = httptest.NewServer(mux)
	t.Cleanup(p.Close)
	return p
}

// list has a channel for each id.
func (p *provider) list(ids ...string) string {
	text := "#EXTM3U\n"
	for _, id := range ids {
		text += fmt.Sprintf("#EXTINF:-1 tvg-id=\"%s\" tvg-logo=\"%s/logo.png?username=alice&password=hunter22\",The %[1]s\n%[2]s/live/alice/hunter22/%x.ts\n", id, p.URL, id)
	}
	return text
}

func relayOf(t *testing.T, list string) config.Config {
	t.Helper()
	cfg := config.Config{HTTP: anyPort, M3U: filepath.Join(t.TempDir(), "channels.m3u"), Memory: 16 * units.MiB}
	check(t, os.WriteFile(cfg.M3U, []byte(list), 0o600))
	return cfg
}

func request(t *testing.T, client *http.Client, method, url string, header http.Header) *http.Response {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	check(t, err)
	r.Header, r.Host = header, header.Get("Host")
	response, err := client.Do(r)
	check(t, err)
	t.Cleanup(func() { response.Body.Close() })
	return response
}

// answer returns a reply's status and the start of its body.
func answer(t *testing.T, method, url string, header http.Header) string {
	t.Helper()
	response := request(t, http.DefaultClient, method, url, header)
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, units.KiB))
	check(t, err)
	return response.Status[:4] + string(body)
}

// tuneIn returns a channel's stream, which has begun with its tables.
func tuneIn(t *testing.T, client *http.Client, url string) io.ReadCloser {
	t.Helper()
	response, first := request(t, client, http.MethodGet, url, nil), make([]byte, len(tvSignal.Tables()))
	if _, err := io.ReadFull(response.Body, first); err != nil || !bytes.Equal(first, tvSignal.Tables()) || response.Header.Get("Access-Control-Allow-Origin") != "*" {
		t.Fatalf("%s: %s, %v, %v: %.200q", url, response.Status, response.Header, err, first)
	}
	return response.Body
}

func TestEveryURLOfThePlaylistPlaysFromOneUpstream(t *testing.T) {
	t.Parallel()
	p, ids := newProvider(t), []string{"news.example", "Télé 5", "24/7 ?#%", "中央-1", ".."}
	cfg := relayOf(t, p.list(ids...))
	cfg.PassThrough, cfg.LeaveAlone, cfg.AdminListener = true, []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, listen(t)
	cfg.AccessLog = filepath.Join(t.TempDir(), "access.log")
	g, bases, client := bothPorts(t, &cfg)
	var shown string
	for _, base := range bases {
		list, played := get(t, client, base+"/tv/playlist.m3u"), 0
		for line := range strings.SplitSeq(list, "\n") {
			if strings.HasPrefix(line, base+"/tv/") {
				tuneIn(t, client, line+"?X-Plex-Client-Identifier=a&location=lan")
				played++
			}
		}
		if shown += list; played != len(ids) {
			t.Fatalf("%d of the URLs are ours: %s", played, list)
		}
	}
	status := g.Status()
	if n := p.connections.Load(); int(n) != len(ids) || len(status.Channels) != len(ids) || frontOf(status, "tv").Requests != uint64(2*n) {
		t.Errorf("%d connections for %+v", n, status.Channels)
	}
	metrics := get(t, client, "http://"+g.AdminAddr().String()+"/metrics")
	for _, want := range []string{
		`slwcache_channel_lost_total{channel="/tv/news.example",name="The news.example",protocol="iptv"} 0`,
		`slwcache_channel_viewers{channel="/tv/news.example",name="The news.example",protocol="iptv"} 2`, "slwcache_tv_upstreams 5",
	} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	for _, c := range status.Channels {
		if c.Source.State != "playing" || !g.Purge(c.ID) || !g.Purge(c.Name) {
			t.Errorf("%+v from %+v is not playing, or cannot be purged", c, c.Source)
		}
	}
	check(t, g.Close())
	log, _ := os.ReadFile(cfg.AccessLog)
	text, _ := json.Marshal(status)
	if shown += string(text) + metrics + string(log); strings.Contains(shown, "alice") || strings.Contains(shown, "hunter22") {
		t.Errorf("a login is shown: %s", shown)
	}
	if n := strings.Count(string(log), " TV - "); n != 2+2*len(ids) {
		t.Errorf("%d lines: %s", n, log)
	}
}

func TestThePlaylistNamesTheHostThatWasAsked(t *testing.T) {
	g := started(t, relayOf(t, newProvider(t).list("news")), zerolog.Nop())
	header := http.Header{"Host": {"[2001:db8::7]:8443"}, "X-Forwarded-Proto": {"https"}}
	list := answer(t, http.MethodGet, "http://"+g.Status().HTTP.Address+"/tv/playlist.m3u?output=hls", header)
	if !strings.HasSuffix(list, "\nhttps://[2001:db8::7]:8443/tv/news/index.m3u8\n") {
		t.Error(list)
	}
}

func TestARouteExistsOnlyWithItsFlag(t *testing.T) {
	site := httptest.NewServer(says("site"))
	defer site.Close()
	list := relayOf(t, newProvider(t).list("news"))
	groups := config.Config{HTTP: anyPort, Multicast: "none0", MulticastGroups: []netip.Prefix{netip.MustParsePrefix("239.1.0.0/16")}}
	closed := list
	closed.Allow = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct {
		cfg  config.Config
		want map[string]string
	}{
		{list, map[string]string{
			"GET /udp/239.1.1.1:5000": "200 site", "GET /tvguide": "200 site", "GET /tv/other/mpegts": "404 slwcache: there is no such channel",
			"GET /tv/guide.xml": "404 ", "GET /tv/news/mpegts?shift=soon": "400 slwcache: shift=", "GET /tv/playlist.m3u?output=dash": "400 ",
			"OPTIONS /tv/news/index.m3u8": "204 ", "POST /tv/news/mpegts": "405 ", "HEAD /tv/playlist.m3u": "200 ",
			"GET /tv/news/playlist.m3u8": "404 slwcache: a channel is played as", "GET /tv/news/gone-1.ts": "404 slwcache: that segment",
			"GET /tv/news/?shift=1h": "404 slwcache: that position is not held", "GET /tv/news?shift=1h": "404 slwcache: that position is not held",
			"GET /tv/news/timeshift_abs-1500000000.ts": "404 ", "GET /tv/news/timeshift_abs-1500000000.ts?shift=5": "400 ",
		}},
		{groups, map[string]string{
			"GET /tv/playlist.m3u": "200 site", "GET /udp/127.0.0.1:5000": "400 slwcache: 127.0.0.1 is not a multicast group",
			"GET /rtp/239.2.1.1:5000": "403 slwcache: the group is not among", "GET /udp/239.1.1.1%5000/?location=lan": "50",
		}},
		{closed, map[string]string{"GET /tv/playlist.m3u": "403 ", "GET /tv/news/mpegts": "403 "}},
	} {
		c.cfg.Origins = []config.Origin{{URL: site.URL}}
		base := "http://" + started(t, c.cfg, zerolog.Nop()).Status().HTTP.Address
		for asked, want := range c.want {
			method, path, _ := strings.Cut(asked, " ")
			if got := answer(t, method, base+path, nil); !strings.HasPrefix(got, want) {
				t.Errorf("%s: got %q, want %q", asked, got, want)
			}
		}
	}
}

func TestAReloadedListCutsNoViewer(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	cfg := relayOf(t, p.list("news", "sport"))
	cfg.ProviderLimit = []string{"2"}
	g := started(t, cfg, zerolog.Nop())
	base := "http://" + g.Status().HTTP.Address + "/tv/"
	news := tuneIn(t, http.DefaultClient, base+"news/mpegts")

	check(t, os.WriteFile(cfg.M3U, []byte("<html>Log in</html>"), 0o600))
	if err := reloadTo(g, cfg); err == nil || !strings.HasPrefix(err.Error(), "--m3u: ") || !strings.Contains(get(t, http.DefaultClient, base+"playlist.m3u"), "sport") {
		t.Errorf("a bad list: %v", err)
	}
	check(t, os.WriteFile(cfg.M3U, []byte(p.list("films", "sport")), 0o600))
	mustReload(t, g, cfg)
	tuneIn(t, http.DefaultClient, base+"films/mpegts")
	for id, want := range map[string]string{"news": "404 ", "sport": "503 "} {
		if got := answer(t, http.MethodGet, base+id+"/mpegts", nil); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %.60q, want %q", id, got, want)
		}
	}
	var fetched uint64
	for _, c := range g.Status().Channels {
		fetched = max(fetched, c.BytesFetched)
	}
	if _, err := io.CopyN(io.Discard, news, int64(fetched)+mpegts.PacketSize); err != nil || p.connections.Load() != 2 {
		t.Errorf("%v, after %d connections", err, p.connections.Load())
	}
}

func TestAListWhoseServerIsDownIsKeptOrAwaited(t *testing.T) {
	var up atomic.Bool
	list := newProvider(t).list("news")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !up.Load() {
			http.NotFound(w, r)
			return
		}
		_, _ = io.WriteString(w, list)
	}))
	defer server.Close()
	cfg := config.Config{HTTP: anyPort, M3U: server.URL}
	g := started(t, cfg, zerolog.Nop())
	for i, want := range []string{"503 ", "200 ", "200 "} {
		got, problems := get(t, http.DefaultClient, "http://"+g.Status().HTTP.Address+"/tv/playlist.m3u"), frontOf(g.Status(), "tv").Problems
		if !strings.HasPrefix(got, want) || (len(problems) > 0) != (i == 0) {
			t.Errorf("step %d: got %q and %v", i, got, problems)
		}
		up.Store(i == 0)
		mustReload(t, g, cfg)
	}
}

func TestTheListsGuideServesUnlessAnotherIsGiven(t *testing.T) {
	xmltv := func(title string) string {
		return `<tv><programme start="20260101100700 +0000" stop="20260101110000 +0000" channel="24/7"><title>` + title + `</title></programme></tv>`
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, xmltv(r.URL.Path)) }))
	defer server.Close()
	list := func(path string) string {
		return strings.Replace(newProvider(t).list("24/7"), "\n", ` x-tvg-url="`+server.URL+path+`?password=hunter22"`+"\n", 1)
	}
	cfg := relayOf(t, list("/first"))
	g := started(t, cfg, zerolog.Nop())
	base := "http://" + g.Status().HTTP.Address + "/tv/"
	shows := func(title string) {
		t.Helper()
		testenv.Eventually(t, "the guide has "+title, func() bool { return strings.Contains(get(t, http.DefaultClient, base+"guide.xml"), title) })
		if start, _ := g.env.Programme("/tv/24/7", time.Date(2026, 1, 1, 10, 40, 0, 0, time.UTC)); start.Minute() != 7 {
			t.Errorf("%s begins at %v", title, start)
		}
		if list := get(t, http.DefaultClient, base+"playlist.m3u"); !strings.Contains(list, `x-tvg-url="`+base+`guide.xml"`) || strings.Contains(list, "hunter22") {
			t.Error(list)
		}
	}
	shows("/first")
	check(t, os.WriteFile(cfg.M3U, []byte(list("/second")), 0o600))
	mustReload(t, g, cfg)
	shows("/second")
	cfg.Guide = filepath.Join(t.TempDir(), "guide.xml")
	check(t, os.WriteFile(cfg.Guide, []byte(xmltv("our own")), 0o600))
	mustReload(t, g, cfg)
	shows("our own")
}

func TestStatusSaysWhyAChannelIsDown(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	g := started(t, relayOf(t, p.list("24/7", "cold")), zerolog.Nop())
	base := "http://" + g.Status().HTTP.Address + "/tv/"
	tuneIn(t, http.DefaultClient, base+"24%2F7/mpegts")
	p.Listener.Close()
	p.CloseClientConnections()
	if got := get(t, http.DefaultClient, base+"cold/mpegts"); !strings.HasPrefix(got, "502 ") {
		t.Errorf("a cold channel: %s", got)
	}
	awaitStatus(t, g, func(s admin.Status) bool {
		return len(s.Channels) == 2 && !slices.ContainsFunc(s.Channels, func(c admin.Channel) bool {
			return !c.Source.Failing || !strings.Contains(c.Source.Cause, "refused")
		})
	})
}

func TestAPlayerThatNamesNoHostGetsOurAddress(t *testing.T) {
	address := started(t, relayOf(t, newProvider(t).list("news")), zerolog.Nop()).Status().HTTP.Address
	conn, err := net.Dial("tcp", address)
	check(t, err)
	defer conn.Close()
	fmt.Fprint(conn, "GET /tv/playlist.m3u HTTP/1.0\r\n\r\n")
	if list, err := io.ReadAll(conn); err != nil || !strings.HasSuffix(string(list), "\nhttp://"+address+"/tv/news/mpegts\n") {
		t.Errorf("%v: %s", err, list)
	}
}

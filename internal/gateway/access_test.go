package gateway

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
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

	"slwcache/internal/config"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/testenv"
)

var (
	loopback  = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	elsewhere = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
)

func issue(t *testing.T, name string, days int) (cert, key string) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	expires := time.Now().AddDate(0, 0, days)
	template := &x509.Certificate{DNSNames: []string{name}, NotBefore: expires.AddDate(-1, 0, 0), NotAfter: expires}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	return savePEM(t, der, private)
}

// bothPorts returns a gateway's URLs for the direct loop and for HTTP/2, and a client for them.
func bothPorts(t *testing.T, cfg *config.Config) (g *Gateway, bases []string, client *http.Client) {
	t.Helper()
	cfg.HTTPS = anyPort
	cfg.TLSCert, cfg.TLSKey = issue(t, "tv.test", 90)
	g = started(t, *cfg, zerolog.Nop())
	client = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: true}}
	t.Cleanup(client.CloseIdleConnections)
	return g, []string{"http://" + g.Status().HTTP.Address, "https://" + g.Status().HTTP.HTTPSAddress}, client
}

func counting(fetches *atomic.Int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		says("video")(w, r)
	}
}

func TestEachNameGetsItsCertificateAndAGoodOneStays(t *testing.T) {
	cfg := proxyOf(t, says(""))
	cert, key := issue(t, "*.other.test", 5)
	cfg.Certificates = []config.Certificate{{Cert: cert, Key: key}}
	g, _, _ := bothPorts(t, &cfg)
	wantServed := func(served map[string]string) {
		t.Helper()
		for name, want := range served {
			conn, err := tls.Dial("tcp", g.Status().HTTP.HTTPSAddress, &tls.Config{ServerName: name, InsecureSkipVerify: true})
			check(t, err)
			if got := conn.ConnectionState().PeerCertificates[0]; got.DNSNames[0] != want || got.NotAfter.Before(time.Now()) {
				t.Errorf("%q: got %v until %v", name, got.DNSNames, got.NotAfter)
			}
			conn.Close()
		}
	}
	served := map[string]string{"": "tv.test", "tv.test": "tv.test", "a.other.test": "*.other.test", "unknown.test": "tv.test"}
	wantServed(served)
	s := g.Status()
	if problems := frontOf(s, "http").Problems; len(problems) != 1 || !strings.Contains(problems[0].Text, cert+" expires soon") || s.Warnings[0].Reason != "no_certificate" {
		t.Errorf("got %+v, %+v", problems, s.Warnings)
	}
	for name, days := range map[string]int{"tv.test": -1, "wrong.test": 90} {
		next := cfg
		next.TLSCert, next.TLSKey = issue(t, name, days)
		if reloadTo(g, next) == nil || !strings.Contains(g.Status().ReloadError, next.TLSCert) {
			t.Errorf("%s: got %q", name, g.Status().ReloadError)
		}
		wantServed(served)
	}
	cfg.Certificates = nil
	mustReload(t, g, cfg)
	wantServed(map[string]string{"": "tv.test", "a.other.test": "tv.test"})
}

func TestAViewerThatIsNotAllowedGetsNothing(t *testing.T) {
	var fetches atomic.Int64
	cfg := proxyOf(t, counting(&fetches))
	cfg.Origins = append(cfg.Origins, config.Origin{Prefix: "/staff/", URL: cfg.Origins[0].URL + "/staff"})
	g, bases, client := bothPorts(t, &cfg)
	var denied uint64
	want := func(status string, paths ...string) {
		t.Helper()
		for _, base := range bases {
			for _, path := range paths {
				if got := get(t, client, base+path); !strings.HasPrefix(got, status) {
					t.Errorf("%s%s: got %q, want %s", base, path, got, status)
				}
				if status == "403" {
					denied++
				}
			}
		}
	}
	allow := func(all, staff []netip.Prefix) {
		cfg.Origins = slices.Clone(cfg.Origins)
		cfg.Allow, cfg.Origins[1].Allow = all, staff
		mustReload(t, g, cfg)
	}
	want("200", "/a.ts", "/staff/a.ts")
	allow(elsewhere, loopback)
	want("403", "/a.ts", "/staff/a.ts", "/a.m3u8?shift=10s", "/page")
	allow(loopback, elsewhere)
	want("200", "/a.ts")
	want("403", "/staff/a.ts", "//staff/a.ts", "/%73taff/a.ts", "/./staff/a.ts", "/staff%2Fa.ts", "/staff;x/a.ts", "/Staff/a.ts", "/staff/a.m3u8?shift=10s")
	allow(nil, loopback)
	want("200", "/a.ts", "/staff/a.ts")
	if s := g.Status(); fetches.Load() != 2 || s.HTTP.Denied != denied {
		t.Errorf("got %d fetches, and %d of %d refusals", fetches.Load(), s.HTTP.Denied, denied)
	}
}

func TestAllowHoldsForRTSP(t *testing.T) {
	tv := newTV(t)
	cfg := config.Config{RTSP: anyPort, RTSPOrigin: tv.URL(), Allow: elsewhere}
	g := started(t, cfg, zerolog.Nop())
	_, err := rtsplab.Tune(t.Context(), rtsplab.Tuning{Base: "rtsp://" + g.Status().RTSP.Address, Channel: tv.Channels[0]})
	if s := g.Status().RTSP; err == nil || !strings.Contains(err.Error(), "403") || s.Denied != 1 || s.Upstream != 0 {
		t.Errorf("got %v, %+v", err, s)
	}
	cfg.Allow = loopback
	mustReload(t, g, cfg)
	tune(t, g, tv)
}

func TestConnectToKeepsTheURLsName(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host, " ", r.TLS.ServerName) }))
	defer server.Close()
	ca, _ := saveKeyPair(t, server) // for example.com
	to := server.Listener.Addr().String()
	g := started(t, config.Config{HTTP: anyPort, Origins: []config.Origin{
		{URL: "https://example.com", CA: ca, ConnectTo: to}, {Prefix: "/other", URL: "https://other.test", CA: ca, ConnectTo: to},
	}}, zerolog.Nop())
	for path, want := range map[string]string{"/a.ts": "200 example.com example.com", "/page": "200 example.com example.com", "/other/a.ts": "502"} {
		if got := get(t, http.DefaultClient, "http://"+g.Status().HTTP.Address+path); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func TestLoopsGoByWhereWeConnect(t *testing.T) {
	cfg := config.Config{HTTP: "127.0.0.1:80", HTTPS: "127.0.0.1:443"}.WithDefaults()
	cfg.TLSCert, cfg.TLSKey = issue(t, "tv.test", 90)
	for origin, loops := range map[[2]string]bool{
		{"https://localhost", ""}: true, {"https://localhost", "127.0.0.2"}: false, {"http://localhost", "127.0.0.1:81"}: false,
		{"https://tv.test", "127.0.0.1"}: true, {"https://tv.test:8443", "localhost:80"}: true,
	} {
		cfg.Origins = []config.Origin{{URL: origin[0], ConnectTo: origin[1]}}
		if err := cfg.Check(); errors.Is(err, config.ErrLoop) != loops || !loops && err != nil {
			t.Errorf("%v: got %v", origin, err)
		}
	}
}

func TestForwardedForNamesTheViewerAlone(t *testing.T) {
	cfg := proxyOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header["X-Forwarded-For"], r.Header["Forwarded"], r.Header["X-Real-Ip"])
	}))
	cfg.Origins = append(cfg.Origins, config.Origin{Prefix: "/told", URL: cfg.Origins[0].URL, ForwardedFor: true})
	_, bases, client := bothPorts(t, &cfg)
	for i, base := range bases {
		for _, path := range []string{"/told/%d.ts", "/told/page%d"} {
			r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, base+fmt.Sprintf(path, i), nil)
			r.Header = http.Header{"X-Forwarded-For": {"192.0.2.1"}, "Forwarded": {"for=192.0.2.1"}, "X-Real-Ip": {"192.0.2.1"}}
			if i == 0 {
				r.Header.Set("Connection", "X-Forwarded-For") // which asks a proxy to drop it
			}
			resp, err := client.Do(r)
			check(t, err)
			if got, _ := io.ReadAll(resp.Body); string(got) != "[127.0.0.1] [] []" {
				t.Errorf("%s: got %s", r.URL, got)
			}
			resp.Body.Close()
		}
		if got := get(t, client, base+"/a.ts"); got != "200 [] [] []" {
			t.Errorf("unasked: got %s", got)
		}
	}
}

func TestTheAccessLogTellsEachResultAndFollowsARotation(t *testing.T) {
	cfg := proxyOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/cut") {
			w.Header().Set("Content-Length", "9")
		}
		fmt.Fprint(w, "video")
	}))
	cfg.Origins[0].IgnorePath = []string{"/video/*/"}
	cfg.Origins = append(cfg.Origins, config.Origin{Prefix: "/staff", URL: cfg.Origins[0].URL, Allow: elsewhere})
	cfg.AccessLog = filepath.Join(t.TempDir(), "access.log")
	g, bases, client := bothPorts(t, &cfg)
	lines := 0
	want := func(url string, parts ...string) {
		t.Helper()
		client.CloseIdleConnections() // so that each begins in the direct loop
		if resp, err := client.Get(url); err == nil {
			_, _ = io.Copy(io.Discard, resp.Body)
			resp.Body.Close()
		}
		var all []string
		testenv.Eventually(t, "a line for "+url, func() bool {
			text, _ := os.ReadFile(cfg.AccessLog)
			all = strings.Split(string(text), "\n")
			return len(all) > lines+1
		})
		for _, part := range parts {
			if !strings.Contains(all[lines], part) || !strings.HasPrefix(all[lines], "127.0.0.0 - - [") {
				t.Errorf("no %q in %s", part, all[lines])
			}
		}
		lines++
	}
	for i, base := range bases {
		segment := fmt.Sprintf("%s/part%d.ts?token=secret", base, i)
		want(segment, fmt.Sprintf(`"GET /part%d.ts?token=* HTTP/%d.`, i, i+1), `" 200 5 "-" "Go-http`, " MISS - ", " whole")
		want(segment, `" 200 5 "`, " HIT - ")
		want(base+"/video/anna/page", `/video/*/page `, `" 200 5 "`, " PASS not_video ")
		want(base+"/staff/a.ts", `" 403 `, " DENIED - ")
		want(base+"/cut", `" 200 5 "`, `" cut`)
	}
	for _, refusal := range []error{nil, net.ErrClosed} {
		check(t, os.Rename(cfg.AccessLog, cfg.AccessLog+".1"))
		if err := g.Reload(func() (config.Config, error) { return cfg, refusal }); !errors.Is(err, refusal) {
			t.Fatal(err)
		}
		lines = 0
		want(bases[0]+"/page", " PASS ")
	}
}

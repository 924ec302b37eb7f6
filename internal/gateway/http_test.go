package gateway

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
	"slwcache/internal/web"
	"slwcache/redirect"
)

func says(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, text+" "+r.URL.Path) }
}

func get(t *testing.T, client *http.Client, url string) string {
	t.Helper()
	response, err := client.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.Status[:4] + string(body)
}

// saveKeyPair writes a test server's certificate and key as PEM files.
func saveKeyPair(t *testing.T, server *httptest.Server) (cert, key string) {
	t.Helper()
	return savePEM(t, server.Certificate().Raw, server.TLS.Certificates[0].PrivateKey)
}

func savePEM(t *testing.T, certificate []byte, private crypto.PrivateKey) (cert, key string) {
	t.Helper()
	der, err := x509.MarshalPKCS8PrivateKey(private)
	cert, key = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	if err := errors.Join(err,
		os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600),
		os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	return cert, key
}

func TestSeveralOriginsBehindTLS(t *testing.T) {
	plain, secure := httptest.NewServer(says("plain")), httptest.NewTLSServer(says("secure"))
	defer plain.Close()
	defer secure.Close()
	cert, key := saveKeyPair(t, secure)
	g, err := Start(Config{HTTP: "127.0.0.1:0", TLSCert: cert, TLSKey: key, Origins: []Origin{
		{URL: plain.URL}, {Prefix: "/trusted/", URL: secure.URL + "/live", CA: cert}, {Prefix: "/untrusted", URL: secure.URL},
	}}, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	status := g.Status()
	if status.Datapath != admin.NoDatapath || !status.HTTP.TLS || status.HTTP.MemoryLimit != DefaultMemory {
		t.Errorf("got %+v, %+v", status, status.HTTP)
	}
	for path, want := range map[string]string{"/a": "200 plain /a", "/trusted/b": "200 secure /live/b", "/untrusted/c": "502 "} {
		if got := get(t, secure.Client(), "https://"+status.HTTP.Address+path); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	if err := errors.Join(g.Close(), g.Err()); err != nil {
		t.Error(err)
	}
	<-g.Done()
}

func TestBadFilesAreNamed(t *testing.T) {
	server := httptest.NewTLSServer(says(""))
	server.Close()
	cert, key := saveKeyPair(t, server)
	for want, files := range map[string][3]string{
		"--origin-ca: " + key + " holds no certificate": {key, cert, key},
		"--tls-key: open": {cert, cert, key + "x"},
		"--tls-cert: " + key + " and " + cert + " are not": {cert, key, cert},
	} {
		cfg := defaults()
		cfg.HTTP, cfg.Origins, cfg.TLSCert, cfg.TLSKey = "127.0.0.1:0", []Origin{{URL: server.URL, CA: files[0]}}, files[1], files[2]
		if err := cfg.Check(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAnOriginThatIsTheProxyIsRefused(t *testing.T) {
	free := listen(t)
	address := free.Addr().String()
	own, byName := ownPort(netip.MustParseAddrPort(address)), strings.Replace(address, "127.0.0.1", "localhost", 1)
	if _, err := own.dial(t.Context(), "tcp4", byName); !errors.Is(err, errLoop) {
		t.Errorf("dial: got %v", err)
	}
	free.Close()
	for _, host := range []string{address, byName} { // the second start needs the port that the first took
		if _, err := Start(Config{HTTP: address, Origins: []Origin{{URL: "http://" + host}}}, zerolog.Nop()); !errors.Is(err, errLoop) {
			t.Errorf("%s: got %v", host, err)
		}
	}
	for pair, want := range map[[2]string]bool{
		{"[::]:80", "127.0.0.9:80"}: true, {"0.0.0.0:80", "[::ffff:127.0.0.1]:80"}: true, {"127.0.0.1:80", "0.0.0.0:80"}: true,
		{"[::]:80", "127.0.0.1:81"}: false, {"[::]:80", "198.51.100.7:80"}: false, {"127.0.0.1:80", "127.0.0.2:80"}: false,
	} {
		if ownPort(netip.MustParseAddrPort(pair[0])).reachedAt(netip.MustParseAddrPort(pair[1])) != want {
			t.Errorf("%v: want %v", pair, want)
		}
	}
}

func TestAFrontThatFailsEndsTheGateway(t *testing.T) {
	origin := httptest.NewServer(says(""))
	defer origin.Close()
	g, err := Start(Config{HTTP: "127.0.0.1:0", Origins: []Origin{{URL: origin.URL}}}, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	g.httpPort.Close()
	<-g.Done()
	if err := g.Close(); !errors.Is(err, net.ErrClosed) || g.Err() == nil {
		t.Errorf("got %v and %v", err, g.Err())
	}
}

func TestAllFrontsTogether(t *testing.T) {
	testenv.Root(t)
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1})
	if err != nil {
		t.Fatal(err)
	}
	defer campus.Close()
	origin := httptest.NewServer(says(""))
	defer origin.Close()
	var g *Gateway
	cfg := Config{LAN: []string{lab.LANInterface}, InterceptHTTP: true, HTTP: ":0", Origins: []Origin{{URL: origin.URL}}, Memory: 8 * units.MiB}
	if err := campus.Gateway.Do(func() (err error) {
		g, err = Start(cfg, zerolog.Nop())
		return err
	}); err != nil {
		t.Fatal(err)
	}
	if s := g.Status(); s.Datapath != "kernel" || !s.HTTP.Intercept || s.HTTP.MemoryLimit != 6*units.MiB || g.lan.Stats().MemoryLimit > 2*units.MiB {
		t.Errorf("got %+v, %+v", s, s.HTTP)
	}
	if err := g.Close(); err != nil {
		t.Error(err)
	}
}

func TestHTTPAddsToTheLANsStatus(t *testing.T) {
	pieces, segments := redirect.Counts{Hits: 3, KernelHits: 2, Misses: 1, BytesServed: 30}, web.Counts{Hits: 4, Coalesced: 1, Misses: 1, BytesServed: 500, BytesFetched: 100}
	status := StatusOf("kernel", "slw", redirect.Stats{Counts: pieces, MemoryUsed: 10, Channels: []redirect.ChannelStats{{Counts: pieces}}})
	g := Gateway{cfg: Config{InterceptHTTP: true, Origins: []Origin{{URL: "http://a.example:81"}}}}
	g.now.Store(&inForce{cfg: g.cfg})
	g.addHTTP(&status, web.Stats{
		Counts: segments, Small: web.Counts{Hits: 99}, MemoryUsed: 100, Channels: []web.ChannelStats{{Counts: segments, DASH: true}},
		Tokens: []web.Token{{Host: "a.example:81"}, {Host: "b.example"}},
	})
	want := admin.Traffic{Requests: 10, Hits: 7, KernelHits: 2, Coalesced: 1, Misses: 2, HitRatio: 0.8, BytesServed: 530, BytesFetched: 100}
	if status.Traffic != want || status.MemoryUsed != 110 || status.HTTP.Manifests.Requests != 99 ||
		status.Channels[0].Protocol != "dash" || status.Channels[1].Protocol != "ppspp" {
		t.Errorf("got %+v", status)
	}
	if !slices.Equal(status.HTTP.Tokens, []admin.Token{{Host: "a.example"}, {Host: "b.example", Intercepted: true}}) {
		t.Errorf("got %+v", status.HTTP.Tokens)
	}
}

func TestFrontsShareTheMemory(t *testing.T) {
	for _, c := range []struct {
		lan                      string
		memory, lanMemory, wants int64
	}{
		{"", units.MiB, 0, 0},
		{"", 64 * units.GiB, 0, 0},
		{"eth1", units.GiB, 0, 256 * units.MiB},
		{"eth1", 64 * units.GiB, 0, maxLANMemory},
		{"eth1", 8 * units.GiB, units.GiB, units.GiB},
	} {
		cfg := Config{LAN: strings.Fields(c.lan), HTTP: ":0", Memory: c.memory, LANMemory: c.lanMemory}
		if err := cfg.validateMemory(); err != nil || cfg.lanPart() != c.wants || cfg.httpPart() != c.memory-c.wants {
			t.Errorf("%+v: the LAN has %d, %v", c, cfg.lanPart(), err)
		}
		sum := cfg.lanPart() - cfg.records() + cfg.httpOffHeap() + cfg.HeapLimit() + cfg.offHeap()
		if sum > c.memory+c.memory/4+64*units.MiB || cfg.HeapLimit() < 16*units.MiB {
			t.Errorf("%+v: the heap has %d of %d", c, cfg.HeapLimit(), sum)
		}
	}
}

func TestTheHeapLimitFollowsWhatIsInUse(t *testing.T) {
	const limit, needed = 64 * units.MiB, 96 * units.MiB
	before := debug.SetMemoryLimit(-1)
	restore := LimitHeap(limit)
	await := func(reached func(int64) bool) {
		for deadline := time.Now().Add(15 * time.Second); !reached(debug.SetMemoryLimit(-1)); time.Sleep(heapCheckGap) {
			if runtime.GC(); time.Now().After(deadline) {
				t.Fatalf("the limit stays at %d", debug.SetMemoryLimit(-1))
			}
		}
	}
	connections := make([]byte, needed)
	await(func(now int64) bool { return now > needed })
	runtime.KeepAlive(connections)
	await(func(now int64) bool { return now == limit })
	if restore(); debug.SetMemoryLimit(-1) != before {
		t.Error("the limit was not restored")
	}
}

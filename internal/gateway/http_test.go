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
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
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
	g, err := Start(config.Config{HTTP: "127.0.0.1:0", TLSCert: cert, TLSKey: key, Origins: []config.Origin{
		{URL: plain.URL}, {Prefix: "/trusted/", URL: secure.URL + "/live", CA: cert}, {Prefix: "/untrusted", URL: secure.URL},
	}}, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	status := g.Status()
	if status.Datapath != admin.NoDatapath || !status.HTTP.TLS || status.HTTP.MemoryLimit != config.DefaultMemory {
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
		cfg := config.Config{}.WithDefaults()
		cfg.HTTP, cfg.Origins, cfg.TLSCert, cfg.TLSKey = "127.0.0.1:0", []config.Origin{{URL: server.URL, CA: files[0]}}, files[1], files[2]
		if err := cfg.Check(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAnOriginThatIsTheProxyIsRefused(t *testing.T) {
	free := listen(t)
	address := free.Addr().String()
	own, byName := config.Ports{config.Port(netip.MustParseAddrPort(address))}, strings.Replace(address, "127.0.0.1", "localhost", 1)
	if _, err := own.Dial(t.Context(), "tcp4", byName); !errors.Is(err, config.ErrLoop) {
		t.Errorf("dial: got %v", err)
	}
	free.Close()
	for _, host := range []string{address, byName} { // the second start needs the port that the first took
		if _, err := Start(config.Config{HTTP: address, Origins: []config.Origin{{URL: "http://" + host}}}, zerolog.Nop()); !errors.Is(err, config.ErrLoop) {
			t.Errorf("%s: got %v", host, err)
		}
	}
	for pair, want := range map[[2]string]bool{
		{"[::]:80", "127.0.0.9:80"}: true, {"0.0.0.0:80", "[::ffff:127.0.0.1]:80"}: true, {"127.0.0.1:80", "0.0.0.0:80"}: true,
		{"[::]:80", "127.0.0.1:81"}: false, {"[::]:80", "198.51.100.7:80"}: false, {"127.0.0.1:80", "127.0.0.2:80"}: false,
	} {
		if config.Port(netip.MustParseAddrPort(pair[0])).ReachedAt(netip.MustParseAddrPort(pair[1])) != want {
			t.Errorf("%v: want %v", pair, want)
		}
	}
}

func TestTheHeapLimitFollowsWhatIsInUse(t *testing.T) {
	const limit, needed = 64 * units.MiB, 96 * units.MiB
	before := debug.SetMemoryLimit(-1)
	restore := LimitHeap(limit)
	await := func(reached func(int64) bool) {
		testenv.Eventually(t, "the limit follows", func() bool {
			runtime.GC()
			return reached(debug.SetMemoryLimit(-1))
		})
	}
	connections := make([]byte, needed)
	await(func(now int64) bool { return now > needed })
	runtime.KeepAlive(connections)
	await(func(now int64) bool { return now == limit })
	if restore(); debug.SetMemoryLimit(-1) != before {
		t.Error("the limit was not restored")
	}
}

func TestRTSPPortsAndLoops(t *testing.T) {
	taken := listen(t)
	address := taken.Addr().String()
	cfg := config.Config{RTSP: address, RTSPOrigin: "rtsp://" + address}
	if _, err := Start(cfg, zerolog.Nop()); !errors.Is(err, config.ErrLoop) {
		t.Errorf("its own origin: got %v", err)
	}
	origin := listen(t)
	defer origin.Close()
	cfg.RTSPOrigin = "rtsp://" + origin.Addr().String()
	if _, err := Start(cfg, zerolog.Nop()); err == nil || !strings.HasPrefix(err.Error(), "--rtsp: ") {
		t.Errorf("a busy port: got %v", err)
	}
	taken.Close()
	g, err := Start(cfg, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	if err := g.Close(); err != nil || g.Status().RTSP.Address != address {
		t.Errorf("got %+v, %v", g.Status().RTSP, err)
	}
	again, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatalf("the port outlived the gateway: %v", err)
	}
	again.Close()
}

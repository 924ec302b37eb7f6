package conns_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

const (
	viewers = 1700
	// The gateway's namespace is the test's own, so any port is free.
	frontAddress = "127.0.0.1:8080"
	adminAddress = "127.0.0.1:8081"

	get     = "GET /a.ts HTTP/1.1\r\nHost: tv.example\r\n\r\n"
	getSlow = "GET /slow HTTP/1.1\r\nHost: tv.example\r\n\r\n"
)

var originAddress = netip.AddrPortFrom(lab.SourceAddr(false, 0).Addr(), 80).String()

// gateway is the program under "ulimit -n 1024", with an origin that never ends /slow.
type gateway struct {
	*testing.T
	*lab.Campus
	program string
	pid     int
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, program string, flags ...string) *gateway {
	t.Parallel()
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1})
	check(t, err)
	t.Cleanup(func() { campus.Close() })
	origin := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "video")
		if r.URL.Path == "/slow" {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}
	})}
	t.Cleanup(func() { origin.Close() })
	check(t, campus.WAN.Do(func() error {
		l, err := net.Listen("tcp", originAddress)
		if err == nil {
			go origin.Serve(l) //nolint:errcheck // the requests would fail
		}
		return err
	}))

	g := &gateway{T: t, Campus: campus, program: program}
	run := exec.CommandContext(t.Context(), "sh", append([]string{"-c", `ulimit -n 1024 && exec "$@"`, "sh", g.program, "run", "--admin", adminAddress}, flags...)...)
	run.Stderr = t.Output()
	check(t, campus.Gateway.Start(run))
	t.Cleanup(func() { _ = run.Wait() })
	g.pid = run.Process.Pid
	testenv.Eventually(t, "it runs", g.healthy)
	return g
}

func (g *gateway) dial(from *lab.Namespace, address string) (c net.Conn, err error) {
	err = from.Do(func() error {
		c, err = net.DialTimeout("tcp", address, testenv.Patience)
		return err
	})
	if err == nil {
		g.Cleanup(func() { c.Close() })
		_ = c.SetDeadline(time.Now().Add(testenv.Patience))
	}
	return c, err
}

// ask returns the status of the answer, or else the error.
func ask(c net.Conn, request string) string {
	_, _ = io.WriteString(c, request) // it may have been answered unasked
	line, err := bufio.NewReader(c).ReadString('\n')
	if fields := strings.Fields(line); len(fields) > 1 {
		return fields[1]
	}
	return fmt.Sprint(errors.Join(err, errors.New(line)))
}

func (g *gateway) healthy() bool {
	c, err := g.dial(g.Gateway, adminAddress)
	if err != nil {
		return false
	}
	defer c.Close()
	return ask(c, "GET /healthz HTTP/1.1\r\nHost: "+adminAddress+"\r\n\r\n") == "200"
}

// crowd has n viewers ask and stay, so many at a time, and counts their answers.
func (g *gateway) crowd(n, atOnce int, from *lab.Namespace, address string, ask func(net.Conn) string) map[string]int {
	var mu sync.Mutex
	var all sync.WaitGroup
	answers, turns := map[string]int{}, make(chan struct{}, atOnce)
	for range n {
		turns <- struct{}{}
		c, err := g.dial(from, address)
		check(g.T, err)
		all.Go(func() {
			answer := ask(c)
			<-turns
			mu.Lock()
			defer mu.Unlock()
			answers[answer]++
		})
	}
	all.Wait()
	g.Log(answers)
	return answers
}

func asking(request string) func(net.Conn) string {
	return func(c net.Conn) string { return ask(c, request) }
}

func (g *gateway) wantAnswered(answers map[string]int, minServed int) {
	g.Helper()
	if answers["200"] < minServed || answers["200"]+answers["503"] != viewers {
		g.Errorf("the answers were %v", answers)
	}
	g.wantStatus()
}

func (g *gateway) wantStatus() {
	g.Helper()
	var out strings.Builder
	status := exec.CommandContext(g.Context(), g.program, "status", "--admin", adminAddress)
	status.Stdout, status.Stderr = &out, &out
	check(g.T, g.Gateway.Start(status))
	err := status.Wait()
	for _, want := range []string{"1024 open files", "ulimit -n", "LimitNOFILE="} {
		if err != nil || !strings.Contains(out.String(), want) {
			g.Fatalf("status ended with %v, and should name %q:\n%s", err, want, &out)
		}
	}
	if !g.healthy() {
		g.Error("/healthz failed")
	}
}

func reverseProxy(more ...string) []string {
	return append([]string{"--http", frontAddress, "--origin", "http://" + originAddress}, more...)
}

func TestLimitOnOpenFiles(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	program := testenv.Binary(t)
	for name, test := range map[string]func(*testing.T, string){
		"HTTP": httpViewers, "TLS": tlsViewers, "RTSP": rtspViewers, "each needs a fetch": viewersWhoEachNeedAFetch,
		"intercepted": interceptedViewers, "intercepted in a burst": interceptedBurst, "none is left": noDescriptorLeft,
	} {
		t.Run(name, func(t *testing.T) { test(t, program) })
	}
}

func httpViewers(t *testing.T, program string) {
	g := start(t, program, reverseProxy()...)
	g.wantAnswered(g.crowd(viewers, viewers, g.Gateway, frontAddress, asking(get)), 600)
}

func tlsViewers(t *testing.T, program string) {
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	pair, file := issuer.TLS.Certificates[0], filepath.Join(t.TempDir(), "tls.pem")
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	check(t, err)
	check(t, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	trust := issuer.Client().Transport.(*http.Transport).TLSClientConfig
	trust.ServerName = "example.com"

	g := start(t, program, reverseProxy("--tls-cert", file, "--tls-key", file)...)
	for range 640 { // these need no handshake to fill it
		_, err := g.dial(g.Gateway, frontAddress)
		check(t, err)
	}
	if answers := g.crowd(200, 4, g.Gateway, frontAddress, func(c net.Conn) string { return ask(tls.Client(c, trust), get) }); answers["503"] != 200 {
		t.Errorf("the answers were %v", answers)
	}
	g.wantStatus()
}

func rtspViewers(t *testing.T, program string) {
	g := start(t, program, "--rtsp", frontAddress, "--rtsp-origin", "rtsp://"+originAddress)
	g.wantAnswered(g.crowd(viewers, 32, g.Gateway, frontAddress, asking("OPTIONS rtsp://tv.example/a RTSP/1.0\r\nCSeq: 1\r\n\r\n")), 600)
}

func viewersWhoEachNeedAFetch(t *testing.T, program string) {
	g := start(t, program, reverseProxy()...)
	g.wantAnswered(g.crowd(viewers, 32, g.Gateway, frontAddress, asking(getSlow)), 400)
}

// interceptedViewers past the limit go straight to the origin.
func interceptedViewers(t *testing.T, program string) {
	g := start(t, program, "--lan", lab.LANInterface, "--intercept-http")
	g.wantAnswered(g.crowd(viewers, 32, g.LAN, originAddress, asking(getSlow)), viewers)
}

// interceptedBurst is steered before the program can say that it is full.
func interceptedBurst(t *testing.T, program string) {
	g := start(t, program, "--lan", lab.LANInterface, "--intercept-http")
	var dialled sync.WaitGroup
	dialled.Add(viewers)
	check(t, unix.Kill(g.pid, unix.SIGSTOP))
	go func() {
		dialled.Wait()
		_ = unix.Kill(g.pid, unix.SIGCONT)
	}()
	answers := g.crowd(viewers, viewers, g.LAN, originAddress, func(c net.Conn) string {
		dialled.Done()
		return ask(c, get)
	})
	if answers["200"]+answers["503"] != viewers || !g.healthy() {
		t.Errorf("the answers were %v, or /healthz failed", answers)
	}
}

func noDescriptorLeft(t *testing.T, program string) {
	g := start(t, program, reverseProxy()...)
	for range 100 { // these stay, and never make way
		_, err := g.dial(g.Gateway, frontAddress)
		check(t, err)
	}
	g.crowd(1, 1, g.Gateway, frontAddress, asking(get))
	check(t, unix.Prlimit(g.pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 64, Max: 1024}, nil))
	if answers := g.crowd(100, 100, g.Gateway, frontAddress, asking(get)); answers["503"] != 100 || !g.healthy() {
		t.Errorf("the answers were %v, or /healthz failed", answers)
	}
	check(t, unix.Prlimit(g.pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 1024, Max: 1024}, nil))
	testenv.Eventually(t, "viewers are served again", func() bool { return g.crowd(1, 1, g.Gateway, frontAddress, asking(get))["200"] == 1 })
}

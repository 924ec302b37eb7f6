package admin

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
)

func fetchStatus(ctx context.Context, addr netip.AddrPort) (Status, error) {
	return Client{Address: addr}.Status(ctx)
}

func sample() Status {
	traffic := Traffic{Hits: 7, KernelHits: 6, Coalesced: 2, Misses: 1}.Totalled()
	return Status{
		Datapath: "kernel", Policy: "slw", Traffic: traffic,
		Passed:   map[string]Passed{"version": {Flows: 1, Datagrams: 9}},
		Channels: []Channel{{ID: "0d01", Traffic: traffic, Window: Window{Pieces: 3}}},
	}
}

// fake is a gateway that a test can change.
type fake struct {
	mu     sync.Mutex
	status Status
	purged []string
}

func (f *fake) change(edit func(*Status)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	edit(&f.status)
}

func (f *fake) Status() (status Status) {
	f.change(func(s *Status) { status = *s })
	return status
}

func (f *fake) Purge(channel string) bool {
	f.change(func(*Status) { f.purged = append(f.purged, channel) })
	return channel == "0d01"
}

func (f *fake) PassThrough(on bool) { f.change(func(s *Status) { s.PassThrough = on }) }

func serveWith(t *testing.T, gateway Gateway, options Options) (*Server, netip.AddrPort) {
	t.Helper()
	listener, err := Listen("localhost:0", false)
	if err != nil {
		t.Fatal(err)
	}
	server := Serve(listener, gateway, options)
	t.Cleanup(func() { server.Close() })
	return server, netip.MustParseAddrPort(listener.Addr().String())
}

func serve(t *testing.T) (*Server, netip.AddrPort) {
	t.Helper()
	return serveWith(t, &fake{status: sample()}, Options{})
}

type answer struct {
	code   int
	header http.Header
	body   string
}

// ask sends "METHOD /path" or "METHOD /path body", with headers as "Name: value".
func ask(t *testing.T, addr netip.AddrPort, line string, headers ...string) answer {
	t.Helper()
	method, rest, _ := strings.Cut(line, " ")
	path, body, _ := strings.Cut(rest, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+addr.String()+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if request.Header.Set(name, value); name == "Host" {
			request.Host = value
		}
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil && response.StatusCode == http.StatusOK {
		t.Fatal(err)
	}
	return answer{response.StatusCode, response.Header, string(text)}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestStatusIsServedUntilClose(t *testing.T) {
	server, addr := serve(t)
	got, err := fetchStatus(t.Context(), addr)
	if err != nil || !reflect.DeepEqual(got, sample()) {
		t.Fatalf("got %+v, %v", got, err)
	}
	if got.Requests != 10 || got.HitRatio != 0.9 {
		t.Errorf("%d requests at a ratio of %v, want 10 at 0.9", got.Requests, got.HitRatio)
	}
	_, err = Listen(addr.String(), false)
	wantError(t, err, "is in use")

	idle, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer idle.Close()
	if err := server.Close(); err != nil {
		t.Fatalf("a silent client spoiled Close: %v", err)
	}
	_, err = fetchStatus(t.Context(), addr)
	wantError(t, err, "no gateway answers")
}

func TestFetchFromAnotherServer(t *testing.T) {
	for _, c := range []struct {
		code       int
		body, want string
	}{
		{http.StatusNotFound, "", "HTTP status 404"},
		{http.StatusServiceUnavailable, "it is full", "503: it is full"},
		{http.StatusOK, "<html>", "not a status"},
		{http.StatusOK, `{"status":"ok"}`, "not a status"},
		{http.StatusOK, strings.Repeat(" ", maxStatusBytes+1), "is over"},
	} {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.code)
			_, _ = io.WriteString(w, c.body)
		}))
		_, err := fetchStatus(t.Context(), netip.MustParseAddrPort(other.Listener.Addr().String()))
		wantError(t, err, c.want)
		other.Close()
	}
}

func TestFetchFromAFrozenGateway(t *testing.T) {
	listener, err := Listen("127.0.0.1:0", false)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = fetchStatus(ctx, netip.MustParseAddrPort(listener.Addr().String()))
	wantError(t, err, "frozen")
}

func TestParseAddress(t *testing.T) {
	for address, want := range map[string]string{
		"localhost:80": "127.0.0.1:80", "[::1]:9480": "[::1]:9480", "127.0.0.2:0": "127.0.0.2:0",
	} {
		if got, err := ParseAddress(address); got.String() != want || err != nil {
			t.Errorf("%s: got %v, %v", address, got, err)
		}
	}
	for address, want := range map[string]string{
		":9480": "not on loopback", "0.0.0.0:9480": "not on loopback", "192.0.2.1:1": "not on loopback",
		"gateway.example:1": "nor an IP address", "9480": "not a host and port", "localhost:65536": "0 to 65535",
	} {
		_, err := CheckAddress(address, false)
		wantError(t, err, want)
		if _, err := CheckAddress(address, true); (err == nil) != (want == "not on loopback") {
			t.Errorf("%s with a token: %v", address, err)
		}
	}
}

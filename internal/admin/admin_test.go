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
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func sample() Status {
	traffic := Traffic{Hits: 7, KernelHits: 6, Coalesced: 2, Misses: 1}.Totalled()
	return Status{
		Datapath: "kernel", Policy: "slw", Traffic: traffic,
		Passed:   map[string]Passed{"version": {Flows: 1, Datagrams: 9}},
		Channels: []Channel{{ID: "0d01", Traffic: traffic, Window: Window{Pieces: 3}}},
	}
}

func serve(t *testing.T) (*Server, netip.AddrPort) {
	t.Helper()
	listener, err := Listen("localhost:0")
	if err != nil {
		t.Fatal(err)
	}
	server := Serve(listener, sample, zerolog.Nop())
	t.Cleanup(func() { server.Close() })
	return server, netip.MustParseAddrPort(listener.Addr().String())
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestStatusIsServedUntilClose(t *testing.T) {
	server, addr := serve(t)
	got, err := Fetch(t.Context(), addr)
	if err != nil || !reflect.DeepEqual(got, sample()) {
		t.Fatalf("got %+v, %v", got, err)
	}
	if got.Requests != 10 || got.HitRatio != 0.9 {
		t.Errorf("%d requests at a ratio of %v, want 10 at 0.9", got.Requests, got.HitRatio)
	}
	_, err = Listen(addr.String())
	wantError(t, err, "is in use")

	idle, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer idle.Close()
	if err := server.Close(); err != nil {
		t.Fatalf("a silent client spoiled Close: %v", err)
	}
	_, err = Fetch(t.Context(), addr)
	wantError(t, err, "no gateway answers")
}

func TestServerRefuses(t *testing.T) {
	_, addr := serve(t)
	for _, c := range []struct {
		method, path, host string
		padding, want      int
	}{
		{http.MethodGet, "/status", "localhost:1", 0, http.StatusOK},
		{http.MethodGet, "/status", "[::1]:1", 0, http.StatusOK},
		{http.MethodGet, "/status", "other.example", 0, http.StatusForbidden},
		{http.MethodPost, "/status", "localhost", 0, http.StatusMethodNotAllowed},
		{http.MethodGet, "/other", "localhost", 0, http.StatusNotFound},
		{http.MethodGet, "/status", "localhost", 2 * maxHeaderBytes, http.StatusRequestHeaderFieldsTooLarge},
	} {
		request, err := http.NewRequestWithContext(t.Context(), c.method, "http://"+addr.String()+c.path, http.NoBody)
		if err != nil {
			t.Fatal(err)
		}
		request.Host = c.host
		request.Header.Set("Padding", strings.Repeat("x", c.padding))
		response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != c.want {
			t.Errorf("%+v: got %s", c, response.Status)
		}
	}
}

func TestSilentClientIsDropped(t *testing.T) {
	t.Parallel()
	_, addr := serve(t)
	conn, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(10 * ioTimeout)); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadAll(conn); err != nil {
		t.Fatalf("the server kept the connection: %v", err)
	}
}

func TestFetchFromAnotherServer(t *testing.T) {
	for _, c := range []struct {
		code       int
		body, want string
	}{
		{http.StatusNotFound, "", "HTTP status 404"},
		{http.StatusOK, "<html>", "not a status"},
		{http.StatusOK, `{"status":"ok"}`, "not a status"},
		{http.StatusOK, strings.Repeat(" ", maxStatusBytes+1), "is over"},
	} {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.code)
			_, _ = io.WriteString(w, c.body)
		}))
		_, err := Fetch(t.Context(), netip.MustParseAddrPort(other.Listener.Addr().String()))
		wantError(t, err, c.want)
		other.Close()
	}
}

func TestFetchFromAFrozenGateway(t *testing.T) {
	listener, err := Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = Fetch(ctx, netip.MustParseAddrPort(listener.Addr().String()))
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
		"gateway.example:1": "not on loopback", "9480": "not a host and port", "localhost:65536": "0 to 65535",
	} {
		_, err := ParseAddress(address)
		wantError(t, err, want)
	}
}

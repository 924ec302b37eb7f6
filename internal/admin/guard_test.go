package admin

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

const (
	asJSON    = "Content-Type: application/json"
	purgeAll  = `POST /purge {"channel":""}`
	testToken = "0123456789abcdef"
)

var privateRoutes = []string{"GET /status", "GET /history", "GET /metrics", purgeAll, `POST /pass-through {"on":true}`}

func TestRefusedRequestsChangeNothing(t *testing.T) {
	gateway := &fake{status: sample()}
	_, addr := serveWith(t, gateway, Options{})
	check := func(want int, line string, headers ...string) {
		t.Helper()
		got := ask(t, addr, line, headers...)
		if got.code != want || got.header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%.40s with %.60q: got %+v, want %d", line, headers, got, want)
		}
	}
	for _, line := range privateRoutes {
		for _, header := range []string{"Host: other.example", "Host: localhost.example", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
			check(http.StatusForbidden, line, asJSON, header)
		}
	}
	check(http.StatusForbidden, purgeAll, asJSON, "Origin: http://other.example")
	check(http.StatusForbidden, purgeAll, asJSON, "Origin: null")
	check(http.StatusUnsupportedMediaType, purgeAll)
	check(http.StatusUnsupportedMediaType, purgeAll, "Content-Type: text/plain; x=application/json")
	check(http.StatusMethodNotAllowed, "OPTIONS /purge", "Origin: http://other.example", "Access-Control-Request-Method: POST")
	check(http.StatusMethodNotAllowed, "GET /purge")
	check(http.StatusNotFound, "GET /other")
	check(http.StatusBadRequest, "GET /history?span=1y")
	check(http.StatusRequestHeaderFieldsTooLarge, "GET /status", "Padding: "+strings.Repeat("x", 2*maxHeaderBytes))
	check(http.StatusRequestEntityTooLarge, purgeAll+strings.Repeat(" ", maxBodyBytes), asJSON)
	for _, body := range []string{"", "{}", "null", `{"chanel":"a"}`, `{"channel":1,"on":1}`, `{"channel":"","on":true}x`} {
		check(http.StatusBadRequest, "POST /purge "+body, asJSON)
		check(http.StatusBadRequest, "POST /pass-through "+body, asJSON)
	}
	if gateway.Status().PassThrough || gateway.purged != nil {
		t.Errorf("a refused request took effect: %+v", gateway)
	}

	check(http.StatusOK, "GET /status", "Host: [::1]:1")
	check(http.StatusOK, "GET /", "Host: localhost:1", "Sec-Fetch-Site: cross-site") // a link to the page
	check(http.StatusOK, purgeAll, asJSON, "Origin: http://"+addr.String(), "Sec-Fetch-Site: same-origin")
	if policy := ask(t, addr, "GET /").header.Get("Content-Security-Policy"); !strings.Contains(policy, "frame-ancestors 'none'") {
		t.Errorf("the page may be framed: %q", policy)
	}
}

// elsewhere claims not to be on loopback.
type elsewhere struct{ net.Listener }

func (elsewhere) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero} }

func TestToken(t *testing.T) {
	listener, err := Listen("127.0.0.1:0", true)
	if err != nil {
		t.Fatal(err)
	}
	var token atomic.Pointer[string]
	token.Store(new(testToken))
	defer Serve(elsewhere{listener}, &fake{status: sample()}, Options{Token: func() string { return *token.Load() }}).Close()
	addr := netip.MustParseAddrPort(listener.Addr().String())
	check := func(want int, authorization string, lines ...string) {
		t.Helper()
		for _, line := range lines {
			if got := ask(t, addr, line, asJSON, "Host: gateway.example", "Authorization: "+authorization); got.code != want {
				t.Errorf("%s with %q: got %d, want %d", line, authorization, got.code, want)
			}
		}
	}
	for _, wrong := range []string{"", "Bearer", testToken, "Basic " + testToken, "Bearer " + testToken[1:], "Bearer " + testToken + "0"} {
		check(http.StatusUnauthorized, wrong, privateRoutes...)
	}
	check(http.StatusOK, "Bearer "+testToken, privateRoutes...)
	check(http.StatusOK, "", "GET /", "GET /healthz")

	token.Store(new("another-" + testToken))
	_, err = Client{addr, testToken}.Status(t.Context())
	wantError(t, err, "refuses this token")
	_, err = fetchStatus(t.Context(), addr)
	wantError(t, err, "needs its token")

	token.Store(new(""))
	_, err = fetchStatus(t.Context(), addr)
	wantError(t, err, "not on loopback and has no token")
}

func TestReadToken(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	_, err := ReadToken(path)
	wantError(t, err, path)
	for text, want := range map[string]string{
		"": "needs 16", "secret\n": "needs 16", "secret\n" + testToken: "one line", strings.Repeat("secret", 999): "over 512", testToken + "\r\n": "",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadToken(path)
		if want == "" && got == testToken {
			continue
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseToken(f *testing.F) {
	f.Add(testToken + "\n")
	f.Fuzz(func(t *testing.T, text string) {
		token, err := parseToken(strings.NewReader(text))
		request := &http.Request{Header: http.Header{"Authorization": {"Bearer " + strings.TrimSpace(text)}}}
		if err == nil && (len(token) < minTokenLength || !bears(request, token)) {
			t.Errorf("%q was read as %q", text, token)
		}
	})
}

func TestOrders(t *testing.T) {
	gateway := &fake{status: sample()}
	_, addr := serveWith(t, gateway, Options{Version: "1.2"})
	client, ctx := Client{Address: addr}, t.Context()
	if err := errors.Join(client.Purge(ctx, "0d01"), client.Purge(ctx, ""), client.PassThrough(ctx, true)); err != nil {
		t.Fatal(err)
	}
	if err := client.Purge(ctx, "<script>"); !errors.Is(err, ErrNoChannel) {
		t.Errorf("got %v", err)
	}
	status, err := client.Status(ctx)
	if err != nil || !status.PassThrough || status.Version != "1.2" || !slices.Equal(gateway.purged, []string{"0d01", "", "<script>"}) {
		t.Errorf("got %+v, %v, and purged %q", status, err, gateway.purged)
	}
}

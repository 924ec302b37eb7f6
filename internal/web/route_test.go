package web_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"slwcache/internal/web"
)

// steered is a listener whose clients all dialled one address.
type steered struct {
	net.Listener
	to netip.AddrPort
}

type steeredConn struct {
	net.Conn
	to netip.AddrPort
}

type steeredSocket struct {
	*net.TCPConn
	to netip.AddrPort
}

func (c steeredSocket) Dialled() netip.AddrPort { return c.to }
func (c steeredConn) Dialled() netip.AddrPort   { return c.to }

func (l steered) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if socket, ok := conn.(*net.TCPConn); ok {
		return steeredSocket{socket, l.to}, nil
	}
	return steeredConn{conn, l.to}, nil
}

// dialling returns a viewer whose connections to o are intercepted.
func (r *rig) dialling(o *origin) *viewer {
	l := steered{listen(r.t), netip.MustParseAddrPort(o.Listener.Addr().String())}
	return newViewer(r.t, "http://"+r.serve(r.t, l, nil), nil)
}

func TestFalseHostPoisonsNothing(t *testing.T) {
	r := newRig(t, func(c *web.Config) { c.Origins = nil })
	other := newOrigin(t, r.clock, httptest.NewServer)
	host := []string{"Host", "tv.example"}
	viewers := []*viewer{r.dialling(other), r.dialling(r.origin)}
	for range 2 {
		for i, o := range []*origin{other, r.origin} {
			list := playlist(7+i, "http://tv.example/7.ts")
			o.put("/live.m3u8", list)
			o.put("/7.ts", video(o.URL))
			viewers[i].want("/live.m3u8", list, host...)
			viewers[i].want("/7.ts", video(o.URL), host...)
			o.wantFetches(t, "/7.ts", 1)
		}
	}
	if got := r.origin.asked("/7.ts")[0].Host; got != "tv.example" {
		t.Errorf("the origin saw Host %q", got)
	}
}

func TestHostsAtOneAddressStayApart(t *testing.T) {
	r := newRig(t, func(c *web.Config) {
		c.Intercepted = []web.Intercepted{{Host: "a.example", IgnoreQuery: []string{"sid"}}}
	})
	r.origin.put("/live.m3u8", playlist(7, "7.ts?sid=0"))
	r.origin.handle("/7.ts", func(w http.ResponseWriter, req *http.Request) { file(video(req.Host))(w, req) })
	v := r.dialling(r.origin)
	for _, host := range []string{"a.example", "b.example"} {
		v.load("/live.m3u8", "Host", host)
		v.want("/7.ts?sid=1", video(host), "Host", host)
		v.want("/7.ts?sid=2", video(host), "Host", host)
	}
	r.origin.wantFetches(t, "/7.ts", 3)
}

func TestSeveralOrigins(t *testing.T) {
	second := newOrigin(t, &clock{}, httptest.NewServer)
	r := newRig(t, func(c *web.Config) {
		c.Origins = append(c.Origins,
			web.Origin{Prefix: "/b/", URL: parseURL(t, second.URL+"/deep/")},
			web.Origin{Host: "c.example", Prefix: "/", URL: parseURL(t, second.URL)})
	})
	for _, c := range []struct {
		origin          *origin
		host, asked, at string
	}{{r.origin, "a.example", "/", "/"}, {second, "a.example", "/b/", "/deep/"}, {second, "c.example", "/", "/"}, {r.origin, "a.example", "/bb/", "/bb/"}} {
		body := video(c.host + c.asked)
		c.origin.put(c.at+"live.m3u8", playlist(0, "0.ts"))
		c.origin.put(c.at+"0.ts", body)
		r.load(c.asked+"live.m3u8", "Host", c.host)
		r.want(c.asked+"0.ts", body, "Host", c.host)
		r.want(c.asked+"0.ts", body, "Host", c.host)
		c.origin.wantFetches(t, c.at+"0.ts", 1)
	}
}

func TestPathsStayUnderTheOriginsFolder(t *testing.T) {
	r := newRig(t, func(c *web.Config) { c.Origins[0].URL.Path = "/public/" })
	r.origin.handle("*", file([]byte("outside")))
	for _, path := range []string{"/../staff.html", "/a/../../staff.html", "/%2e%2e/staff.html", "/..%2fstaff.html"} {
		if got := r.get(path); got.status == http.StatusOK {
			t.Errorf("%s was forwarded", path)
		}
	}
}

func TestTLSOnBothSides(t *testing.T) {
	secure := newOrigin(t, &clock{}, httptest.NewTLSServer)
	secure.publish("", 0, []string{"0.ts"})
	roots := x509.NewCertPool()
	roots.AddCert(secure.Certificate())
	r := newRig(t, func(c *web.Config) { c.Origins = []web.Origin{{URL: parseURL(t, secure.URL), Roots: roots}} })
	address := r.serve(t, listen(t), &tls.Config{Certificates: secure.TLS.Certificates})
	v := newViewer(t, "https://"+address, &tls.Config{RootCAs: roots})
	v.watch("", []string{"0.ts", "0.ts"})
	v.get("/0.ts", "Range", "bytes=5-9").want(t, http.StatusPartialContent, video("0.ts")[5:10])
	secure.wantFetches(t, "/0.ts", 1)

	wary := newRig(t, func(c *web.Config) { c.Origins[0].URL = parseURL(t, secure.URL) })
	if got := wary.get("/live.m3u8"); got.status != http.StatusBadGateway {
		t.Errorf("an unknown certificate gave status %d, want 502", got.status)
	}
}

func TestOtherTrafficPassesUnchanged(t *testing.T) {
	r := newRig(t)
	r.origin.handle("*", func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		addHeaders(w.Header(), []string{"Set-Cookie", "a=1", "Set-Cookie", "b=2", "Cache-Control", "max-age=60"})
		w.Header()["Content-Type"] = nil
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprintf(w, "%s %s %s %s %s", req.Method, req.RequestURI, req.Header["Accept-Encoding"], req.Header["X-Note"], body)
	})
	for _, v := range []*viewer{r.viewer, r.dialling(r.origin)} {
		for _, uri := range []string{"/", "/a?", "/a?x=1;y=2&&z=%zz&b=%2f+", "//a//b/", "/a%2Fb%41", "/a.ts?b=1&a=2;c", "/a.m3u8?"} {
			for method, body := range map[string]string{http.MethodGet: "", http.MethodPost: "form", "PROPFIND": "<x/>"} {
				encoding := ""
				if method == http.MethodGet && uri == "/a.m3u8?" {
					encoding = "gzip"
				}
				v.begin(method, uri, strings.NewReader(body), "X-Note", "1", "X-Note", "2").finish().
					want(t, http.StatusTeapot, fmt.Appendf(nil, "%s %s [%s] [1 2] %s", method, uri, encoding, body)).
					wantHeader(t, "Set-Cookie", "a=1, b=2").wantHeader(t, "Content-Type", "")
			}
		}
	}
}

func TestPagesAreNotCached(t *testing.T) {
	r := newRig(t)
	for _, text := range []string{"first", "second"} {
		r.origin.put("/index.html", []byte(text), forADay...)
		r.want("/index.html", []byte(text))
	}
	if s := r.proxy.Stats(); len(s.Passed) == 0 || s.BytesServed != 0 {
		t.Errorf("stats are %+v, want the pages counted as passed", s)
	}
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	r := liveRig(t)
	r.origin.handle("/9.ts", http.RedirectHandler("/8.ts", http.StatusFound).ServeHTTP)
	if got := r.get("/9.ts").wantHeader(t, "Location", "/8.ts"); got.status != http.StatusFound {
		t.Errorf("status %d, want 302", got.status)
	}
}

func TestUpgradePasses(t *testing.T) {
	r := newRig(t)
	r.origin.handle("/chat", func(w http.ResponseWriter, _ *http.Request) {
		conn, in, err := w.(http.Hijacker).Hijack()
		if err != nil {
			return
		}
		defer conn.Close()
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
		_, _ = io.Copy(conn, in)
	})
	for _, v := range []*viewer{r.viewer, r.dialling(r.origin)} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(v.base, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(patience))
		fmt.Fprint(conn, "GET /chat HTTP/1.1\r\nHost: a.example\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
		in := bufio.NewReader(conn)
		resp, err := http.ReadResponse(in, nil)
		if err != nil || resp.StatusCode != http.StatusSwitchingProtocols {
			t.Fatalf("got %v, error %v", resp, err)
		}
		resp.Body.Close()
		fmt.Fprintln(conn, "hello")
		if line, err := in.ReadString('\n'); line != "hello\n" {
			t.Errorf("the echo is %q, error %v", line, err)
		}
	}
}

// Browsers leave some characters unescaped, which net/url would escape.
func TestInterceptedPathsStayAsWritten(t *testing.T) {
	r := newRig(t)
	r.origin.handle("*", func(w http.ResponseWriter, req *http.Request) { file([]byte(req.RequestURI), forADay...)(w, req) })
	address := strings.TrimPrefix(r.dialling(r.origin).base, "http://")
	for _, uri := range []string{"/a|b^c?d|e", "/a/b|.ts", "/a%2Fb|.ts", "/é?", "/a/b%7C.ts"} {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(patience))
		fmt.Fprintf(conn, "GET %s HTTP/1.0\r\nHost: a.example\r\n\r\n", uri)
		if got, err := io.ReadAll(conn); !strings.HasSuffix(string(got), "\r\n\r\n"+uri) {
			t.Errorf("%s: got %q, error %v", uri, got, err)
		}
		conn.Close()
	}
}

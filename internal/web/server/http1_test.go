package server_test

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"slwcache/internal/testenv"
	"slwcache/internal/web/server"
)

var certificates = sync.OnceValue(func() []tls.Certificate {
	s := httptest.NewTLSServer(nil)
	defer s.Close()
	return s.TLS.Certificates
})

// client is one connection.
type client struct {
	net.Conn
	t       *testing.T
	replies *bufio.Reader
}

// eachWay runs a test in the direct loop, under net/http, and over TLS. Dial starts a server, and says something to it.
func eachWay(t *testing.T, test func(t *testing.T, dial func(http.HandlerFunc, string) *client)) {
	t.Parallel()
	for _, way := range []string{"direct", "nethttp", "tls"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			test(t, func(handle http.HandlerFunc, text string) *client {
				c := dialWay(t, way, handle)
				t.Cleanup(func() { c.Close() })
				_ = c.SetDeadline(time.Now().Add(testenv.Patience))
				fmt.Fprint(c, text)
				return &client{c, t, bufio.NewReader(c)}
			})
		})
	}
}

func dialWay(t *testing.T, way string, handle http.HandlerFunc) net.Conn {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := server.New(server.Config{}, func(w http.ResponseWriter, r *http.Request, c *server.Conn) bool {
		if c.Direct() && way != "direct" {
			return false
		}
		if (r.TLS != nil) != (way == "tls") {
			t.Errorf("the request's TLS is %v", r.TLS)
		}
		handle(w, r)
		return true
	})
	t.Cleanup(func() { s.Close() })
	c, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	var secure *tls.Config
	if way == "tls" {
		secure = &tls.Config{Certificates: certificates()}
		c = tls.Client(c, &tls.Config{InsecureSkipVerify: true})
	}
	go s.Serve(l, secure) //nolint:errcheck // the requests would fail
	return c
}

func (c *client) want(status int, body string) (h http.Header, last bool) {
	c.t.Helper()
	resp, err := http.ReadResponse(c.replies, nil)
	if err != nil {
		c.t.Fatalf("%q: %v", body, err)
	}
	defer resp.Body.Close()
	if got, err := io.ReadAll(resp.Body); err != nil || resp.StatusCode != status || string(got) != body {
		c.t.Fatalf("got %d, %q and %v, want %d and %q", resp.StatusCode, got, err, status, body)
	}
	return resp.Header, resp.Close
}

func (c *client) wantEnd() {
	c.t.Helper()
	if got, err := c.replies.Peek(1); !errors.Is(err, io.EOF) {
		c.t.Errorf("got %q and %v, want the end", got, err)
	}
}

func (c *client) closeWrite() { _ = c.Conn.(interface{ CloseWrite() error }).CloseWrite() }

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: a\r\n\r\n" }

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	fmt.Fprint(w, r.URL.Path, string(body))
}

func TestEmptyLinesAreSkippedOnlyBeforeARequest(t *testing.T) {
	eachWay(t, func(_ *testing.T, dial func(http.HandlerFunc, string) *client) {
		c := dial(echo, "\r\n"+get("/1")+"\r\n\r\n"+get("/2")+"\r")
		c.want(http.StatusOK, "/1")
		c.want(http.StatusOK, "/2")
		fmt.Fprint(c, "\nPUT /3 HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n\r\n\r\n", "\n",
			"PUT /4 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n4;x\r\n\r\n\r\n\r\n0\r\nA: b\r\n\r\n", "\r\n", get("/5"))
		c.want(http.StatusOK, "/3\r\n\r\n")
		c.want(http.StatusOK, "/4\r\n\r\n")
		c.want(http.StatusOK, "/5")
	})
}

func TestTwoLengthsEndTheConnection(t *testing.T) {
	const coding, length, chunks = "Transfer-Encoding: chunked\r\n", "content-length: 3\r\n", "\r\n2\r\nhi\r\n0\r\n\r\n"
	eachWay(t, func(t *testing.T, dial func(http.HandlerFunc, string) *client) {
		for request, want := range map[string]string{
			"POST /2 HTTP/1.1\r\nHost: a\r\n" + coding + length + chunks:       "/2hi",
			"GET /2 HTTP/1.1\r\nHost: a\r\n" + length + coding + chunks:        "/2hi",
			"POST /2 HTTP/1.0\r\nConnection: keep-alive\r\n" + coding + "\r\n": "/2",
		} {
			c := dial(echo, get("/1")+request+get("/3"))
			c.want(http.StatusOK, "/1")
			if _, last := c.want(http.StatusOK, want); !last {
				t.Errorf("%q: the reply does not say that it is the last", request)
			}
			c.wantEnd()
		}
		c := dial(func(w http.ResponseWriter, _ *http.Request) { clear(w.Header()) }, "POST / HTTP/1.1\r\nHost: a\r\n"+coding+length+chunks+get("/"))
		c.want(http.StatusOK, "")
		c.wantEnd()
	})
}

func TestHalfClosedClientGetsItsReply(t *testing.T) {
	eachWay(t, func(_ *testing.T, dial func(http.HandlerFunc, string) *client) {
		gate := make(chan struct{})
		c := dial(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/slow" {
				select {
				case <-gate:
				case <-r.Context().Done():
					return
				}
			}
			echo(w, r)
		}, get("/1")+get("/slow"))
		c.closeWrite()
		c.want(http.StatusOK, "/1")
		_, _ = c.replies.Peek(1) // the server has seen the end, and tries whether we are there
		close(gate)
		c.want(http.StatusOK, "/slow")
		c.wantEnd()
	})
}

func TestClientThatHasGoneEndsItsRequest(t *testing.T) {
	eachWay(t, func(t *testing.T, dial func(http.HandlerFunc, string) *client) {
		began, ended := make(chan struct{}), make(chan struct{})
		c := dial(func(_ http.ResponseWriter, r *http.Request) {
			close(began)
			<-r.Context().Done()
			close(ended)
		}, get("/")+"\r\n")
		<-began
		c.Close()
		select {
		case <-ended:
		case <-time.After(testenv.Patience):
			t.Error("the request goes on")
		}
	})
}

func TestInterimReplyComesFirst(t *testing.T) {
	eachWay(t, func(t *testing.T, dial func(http.HandlerFunc, string) *client) {
		c := dial(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Link", "</a>")
			w.WriteHeader(http.StatusEarlyHints)
			clear(w.Header())
			echo(w, r)
		}, get("/1"))
		hints, _ := c.want(http.StatusEarlyHints, "")
		if final, _ := c.want(http.StatusOK, "/1"); hints.Get("Link") != "</a>" || final["Link"] != nil {
			t.Errorf("got %v, then %v", hints, final)
		}
	})
}

func TestUpgradedConnectionKeepsItsEmptyLines(t *testing.T) {
	eachWay(t, func(t *testing.T, dial func(http.HandlerFunc, string) *client) {
		const text = "\r\nearly\r\n\r\n\r\nlate"
		c := dial(func(w http.ResponseWriter, _ *http.Request) {
			conn, buffered, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			got, _ := io.ReadAll(buffered)
			_, _ = conn.Write(got)
		}, strings.Replace(get("/"), "\r\n", "\r\nConnection: upgrade\r\nUpgrade: echo\r\n", 1)+text)
		c.closeWrite()
		if got, err := io.ReadAll(c); string(got) != text {
			t.Errorf("got %q and %v", got, err)
		}
	})
}

func TestHTTP2IsOfferedOverTLS(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := server.New(server.Config{}, func(http.ResponseWriter, *http.Request, *server.Conn) bool { return true })
	defer s.Close()
	go s.Serve(l, &tls.Config{Certificates: certificates()}) //nolint:errcheck // the requests would fail
	viewer := http.Client{Transport: &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	for scheme, want := range map[string]string{"https": "HTTP/2.0 200", "http": "HTTP/1.0 400"} {
		resp, err := viewer.Get(scheme + "://" + l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if got := fmt.Sprint(resp.Proto, " ", resp.StatusCode); got != want {
			t.Errorf("%s: got %s, want %s", scheme, got, want)
		}
	}
}

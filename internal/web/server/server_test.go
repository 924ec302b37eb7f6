package server_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"slwcache/internal/testenv"
	"slwcache/internal/web/server"
)

// engines says, by name, whether the direct loop may answer.
var engines = map[string]bool{"direct": true, "nethttp": false}

func serve(t testing.TB, cfg server.Config, direct bool, handle http.HandlerFunc) net.Addr {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := server.New(cfg, func(w http.ResponseWriter, r *http.Request, c *server.Conn) bool {
		if c.Direct() != direct {
			return false
		}
		handle(w, r)
		return true
	})
	t.Cleanup(func() { s.Close() })
	go s.Serve(l, nil) //nolint:errcheck // the requests would fail
	return l.Addr()
}

func eachEngine(t *testing.T, test func(t *testing.T, direct bool)) {
	t.Parallel()
	for name, direct := range engines {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, direct)
		})
	}
}

// ask sends a request on a new connection, which it leaves open.
func ask(t testing.TB, addr net.Addr) net.Conn {
	c, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(testenv.Patience))
	fmt.Fprint(c, "GET / HTTP/1.1\r\nHost: a\r\n\r\n")
	return c
}

func reply(t testing.TB, c net.Conn) (status int, header http.Header, body []byte) {
	resp, err := http.ReadResponse(bufio.NewReader(c), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return resp.StatusCode, resp.Header, body
}

func TestStoredHeader(t *testing.T) {
	eachEngine(t, func(t *testing.T, direct bool) {
		stored := http.Header{"Age": {"1"}, "Etag": {"a\r\nb"}}
		for _, test := range []struct {
			age, length int64
			want        string
		}{{7, 6, "[7] [6] [a  b] []"}, {-1, 6, "[1] [6] [a  b] []"}, {0, -1, "[0] [] [a  b] []"}} {
			addr := serve(t, server.Config{}, direct, func(w http.ResponseWriter, _ *http.Request) {
				server.WriteHeader(w, http.StatusNotFound, stored, test.age, test.length)
				_, _ = io.WriteString(w, "<html>")
				w.(http.Flusher).Flush()
			})
			status, h, body := reply(t, ask(t, addr))
			if got := fmt.Sprint(h["Age"], h["Content-Length"], h["Etag"], h["Content-Type"]); got != test.want || status != http.StatusNotFound || string(body) != "<html>" {
				t.Errorf("got %d, %s and %q, want %s", status, got, body, test.want)
			}
		}
	})
}

func TestIdleConnectionMakesWay(t *testing.T) {
	eachEngine(t, func(t *testing.T, direct bool) {
		addr := serve(t, server.Config{MaxConnections: 2}, direct, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/slow" {
				w.(http.Flusher).Flush()
				<-r.Context().Done()
			}
		})
		busy := ask(t, addr)
		reply(t, busy)
		fmt.Fprint(busy, "GET /slow HTTP/1.1\r\nHost: a\r\n\r\n")
		if _, err := busy.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		idle := ask(t, addr)
		reply(t, idle)
		testenv.Eventually(t, "a third is served", func() bool {
			status, _, _ := reply(t, ask(t, addr))
			return status == http.StatusOK
		})
		if _, err := idle.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the idle one read %v", err)
		}
	})
}

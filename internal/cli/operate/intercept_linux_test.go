package operate

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func interceptedVideoCrossesOnceAndOutlivesTheGateway(t *testing.T, s *clitest.Site) {
	interceptOn(t, s, "80", "--intercept-http")
	interceptOn(t, s, "8080", "--intercept-http=80,8080")
}

func interceptOn(t *testing.T, s *clitest.Site, port, flag string) {
	t.Helper()
	address := net.JoinHostPort(lab.SourceAddr(false, 0).Addr().String(), port)
	var listener net.Listener
	if err := s.WAN.Do(func() (err error) {
		listener, err = net.Listen("tcp", address)
		return err
	}); err != nil {
		t.Fatal(err)
	}
	var asked atomic.Int64
	content := strings.Repeat("video", 1<<16)
	origin := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		fmt.Fprint(w, r.Host, r.URL.Path, content)
	})}
	go origin.Serve(listener) //nolint:errcheck // the requests would fail
	defer origin.Close()

	viewer := http.Client{Timeout: testenv.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (c net.Conn, err error) {
			err = s.LAN.Do(func() error {
				c, err = net.Dial("tcp", address)
				return err
			})
			return c, err
		},
	}}
	thrice := func(path string, want int64) {
		t.Helper()
		asked.Store(0)
		for range 3 {
			resp, err := viewer.Get("http://tv.example" + path)
			if err != nil {
				t.Fatal(err)
			}
			body, err := io.ReadAll(resp.Body)
			if resp.Body.Close(); err != nil || string(body) != "tv.example"+path+content {
				t.Fatalf("%s: %d bytes, %v", path, len(body), err)
			}
		}
		if asked.Load() != want {
			t.Errorf("%s reached the origin %d times, want %d", path, asked.Load(), want)
		}
	}

	gateway := s.Run(flag)
	thrice("/7.ts", 1)
	thrice("/page.html", 3)
	gateway.Signal(syscall.SIGKILL)
	gateway.Wait()
	thrice("/7.ts", 3)
}

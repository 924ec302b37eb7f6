package httpsource_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/lab/memnet"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/tv/source/httpsource"
)

var h264 = tslab.Signal{Coding: mpegts.H264}

// sink keeps all that it is told.
type sink struct {
	bytes.Buffer
	breaks []int // offsets
	lost   int
	titles []string
	writes []write
	err    error
}

type write struct {
	at  time.Time
	end int
}

func (s *sink) Write(p []byte) (int, error) {
	s.writes = append(s.writes, write{time.Now(), s.Len() + len(p)})
	return s.Buffer.Write(p)
}

func (s *sink) Break()            { s.breaks = append(s.breaks, s.Len()) }
func (s *sink) Lost(n int)        { s.lost += n }
func (s *sink) Title(text string) { s.titles = append(s.titles, text) }

// rig is two servers, 10.0.0.1 and 10.0.0.2, with the same handlers.
type rig struct {
	*testing.T
	*http.ServeMux
	network *memnet.Network
	source  tv.Source
	header  http.Header
	began   time.Time
	memory  int64

	mu       sync.Mutex
	requests []string
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, ServeMux: http.NewServeMux(), network: new(memnet.Network), began: time.Now(), memory: 1 << 30}
		for _, ip := range []string{"10.0.0.1", "10.0.0.2"} {
			listener, err := r.network.Host(ip).Listen("tcp", ":80")
			if err != nil {
				t.Fatal(err)
			}
			server := &http.Server{Handler: r, ReadHeaderTimeout: time.Hour}
			go func() { _ = server.Serve(listener) }()
			defer server.Close()
		}
		var charged atomic.Int64
		r.source = httpsource.New(httpsource.Config{
			Client: httpclient.Config{Dial: r.network.Host("10.0.0.9").DialContext},
			Buffer: func(n int64) bool { return charged.Add(n) <= r.memory },
		})
		if test(r); charged.Load() != 0 {
			t.Errorf("%d bytes are still charged", charged.Load())
		}
	})
}

func (r *rig) ServeHTTP(w http.ResponseWriter, q *http.Request) {
	r.mu.Lock()
	r.requests = append(r.requests, q.URL.Path)
	r.mu.Unlock()
	r.ServeMux.ServeHTTP(w, q)
}

func (r *rig) asked(prefix string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.requests), func(path string) bool { return !strings.HasPrefix(path, prefix) })
}

func (r *rig) serve(path string, body []byte) {
	r.HandleFunc(path, func(w http.ResponseWriter, q *http.Request) {
		http.ServeContent(w, q, "", time.Time{}, bytes.NewReader(body))
	})
}

// play has a nil error if the source lasted.
func (r *rig) play(address string, d time.Duration) *sink {
	if strings.HasPrefix(address, "/") {
		address = "http://joe:s3cret@10.0.0.1" + address
	}
	u, err := url.Parse(address)
	if err != nil {
		r.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(r.Context(), d)
	defer cancel()
	s := new(sink)
	if s.err = r.source(ctx, tv.Address{URL: u, Header: r.header}, s); errors.Is(s.err, context.DeadlineExceeded) {
		s.err = nil
	}
	return s
}

func (r *rig) wantFailure(s *sink, words string) {
	r.Helper()
	if s.err == nil || !strings.Contains(s.err.Error(), words) || strings.Contains(s.err.Error(), "s3cret") {
		r.Errorf("it ended with %v, and should with %q", s.err, words)
	}
}

func endless(body []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, q *http.Request) {
		for chunk := range slices.Chunk(body, 1000) {
			_, _ = w.Write(chunk)
			_ = http.NewResponseController(w).Flush()
		}
		<-q.Context().Done()
	}
}

package httpsource_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/tv/source/httpsource"
)

func TestAStreamBeginsAtAPacketAndEndsWithSilence(t *testing.T) {
	run(t, func(r *rig) {
		stream := h264.Frames(0, 30)
		r.Handle("/live", endless(stream[100:]))
		s := r.play("/live", time.Minute)
		if r.wantFailure(s, "silent for 10s"); !bytes.Equal(s.Bytes(), stream[188:]) {
			t.Errorf("got %d bytes of %d", s.Len(), len(stream))
		}
	})
}

func TestTheLoginStaysWithItsHost(t *testing.T) {
	run(t, func(r *rig) {
		r.header = http.Header{"User-Agent": {"Box"}, "Cookie": {"own=1"}}
		var seen []string
		next := map[string]string{"/a": "http://10.0.0.1/b", "/b": "http://10.0.0.2/c", "/c": "http://10.0.0.1/d"}
		r.HandleFunc("/", func(w http.ResponseWriter, q *http.Request) {
			_, password, _ := q.BasicAuth()
			seen = append(seen, strings.Join([]string{q.UserAgent(), password, q.Header.Get("Cookie"), q.Referer()}, "|"))
			http.SetCookie(w, &http.Cookie{Name: "at", Value: q.URL.Path})
			if to := next[q.URL.Path]; to != "" {
				http.Redirect(w, q, to, http.StatusFound)
			}
		})
		r.play("/a", time.Minute)
		if want := []string{"Box|s3cret|own=1|", "Box|s3cret|own=1; at=/a|", "Box|||", "Box|s3cret|own=1; at=/b|"}; !slices.Equal(seen, want) {
			t.Errorf("the servers saw %q", seen)
		}
	})
}

func TestWhatIsNoStreamFailsAndIsNotWritten(t *testing.T) {
	body := func(text string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
	}
	for words, handler := range map[string]http.Handler{
		"404 Not Found":         http.NotFoundHandler(),
		"sends text/html":       body("<html>joe/s3cret has expired"),
		"sends text/plain":      body(`{"password":"s3cret"}`),
		"sends nothing":         body(""),
		"sends FLV":             endless([]byte("FLV\x01\x05")),
		"an unknown format":     endless(make([]byte, 9000)),
		"sends DASH":            body(`<?xml version="1.0"?><MPD>`),
		"more than 10 times":    http.RedirectHandler("/x", http.StatusFound),
		"is not HTTP":           http.RedirectHandler("file:///s3cret", http.StatusFound),
		"through more than 3":   body("http://10.0.0.1/x\n"),
		"silent for 10s":        http.HandlerFunc(func(_ http.ResponseWriter, q *http.Request) { <-q.Context().Done() }),
		"playlist cannot be re": body("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na\n#EXTINF:2,\nb\n"),
	} {
		run(t, func(r *rig) {
			r.Handle("/x", handler)
			s := r.play("/x", time.Minute)
			if r.wantFailure(s, words); s.Len() != 0 {
				t.Errorf("%s: %d bytes were written", words, s.Len())
			}
		})
	}
}

func TestSHOUTcastThroughItsList(t *testing.T) {
	for _, list := range []string{"http://10.0.0.1/;\r\n", "#EXTM3U\n#EXTINF:-1,Jazz\nhttp://10.0.0.1/;", "[playlist]\r\nNumberOfEntries=1\r\nFile1=http://10.0.0.1/;\r\n"} {
		run(t, func(r *rig) {
			sound := tslab.Audio(0, 10)
			r.serve("/list", []byte(list))
			r.HandleFunc("/;", func(w http.ResponseWriter, q *http.Request) {
				conn, _, _ := http.NewResponseController(w).Hijack()
				defer conn.Close()
				if q.Header.Get("Icy-MetaData") == "1" {
					fmt.Fprintf(conn, "ICY 200 OK\r\nicy-metaint:1500\r\n\r\n%s\x01StreamTitle='A';%s\x00%s", sound[:1500], sound[1500:3000], sound[3000:])
				}
			})
			s := r.play("/list", time.Minute)
			if r.wantFailure(s, "ended the stream"); !bytes.Equal(s.Bytes(), sound) || !slices.Equal(s.titles, []string{"A"}) {
				t.Errorf("%q: got %d bytes, and the titles %q", list, s.Len(), s.titles)
			}
		})
	}
}

func TestAFileIsPlayedAtItsSpeed(t *testing.T) {
	run(t, func(r *rig) {
		sound := tslab.Audio(0, 500)
		r.serve("/file", slices.Concat([]byte("ID3\x04\x00\x00\x00\x01\x00\x00"), make([]byte, 1<<14), sound))
		s := r.play("/file", time.Minute)
		if took := time.Since(r.began); !bytes.Equal(s.Bytes(), sound) || took.Round(time.Second) != 9*time.Second {
			t.Errorf("got %d bytes of %d in %v", s.Len(), len(sound), took)
		}
	})
}

func TestHTTPSAndOurOwnPorts(t *testing.T) {
	stream := h264.Frames(0, 5)
	secure := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(stream) }))
	defer secure.Close()
	plain := httptest.NewServer(http.RedirectHandler(secure.URL, http.StatusFound))
	defer plain.Close()
	play := func(cfg httpclient.Config) *sink {
		u, _ := url.Parse(plain.URL)
		s := new(sink)
		cfg.Timeout = time.Hour
		s.err = httpsource.New(httpsource.Config{Client: cfg})(t.Context(), tv.Address{URL: u}, s)
		return s
	}
	roots := secure.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	if s := play(httpclient.Config{Roots: roots}); !bytes.Equal(s.Bytes(), stream) {
		t.Errorf("got %d bytes, and %v", s.Len(), s.err)
	}
	if s := play(httpclient.Config{}); !strings.Contains(s.err.Error(), "certificate") {
		t.Errorf("an unknown certificate: %v", s.err)
	}
	at := netip.MustParseAddrPort(secure.Listener.Addr().String())
	for _, bound := range []netip.Addr{at.Addr(), netip.IPv6Unspecified(), {}} {
		own := func() []netip.AddrPort { return []netip.AddrPort{netip.AddrPortFrom(bound, at.Port())} }
		if s := play(httpclient.Config{Roots: roots, Own: own}); !errors.Is(s.err, httpclient.ErrOwnPort) {
			t.Errorf("listening on %v: %v", bound, s.err)
		}
	}
}

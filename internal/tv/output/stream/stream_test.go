package stream_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/icy"
	"slwcache/internal/lab/memnet"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/output/stream"
	"slwcache/internal/tv/tuner"
	"slwcache/internal/web/server"
)

var h264 = tslab.Signal{Coding: mpegts.H264}

// second is the bytes of one group of pictures.
var second = len(h264.Frames(0, tslab.GOP))

// broadcast sends what is on, by the time since it was made.
func broadcast(frames func(from, to int) []byte, interval time.Duration) tv.Source {
	began := time.Now()
	return func(ctx context.Context, _ tv.Address, to tv.Sink) error {
		to.Title("Ça va")
		for n := int(time.Since(began) / interval); ; n++ {
			if _, err := to.Write(frames(n, n+1)); err != nil || !pause.For(ctx, interval) {
				return err
			}
		}
	}
}

type rig struct {
	*tuner.Tuner
	t      *testing.T
	client *http.Client
	base   string
}

func newTuner(t *testing.T, memory int64, source tv.Source) *rig {
	c, err := cache.Open(memory)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, Tuner: tuner.New(tuner.Config{Pool: timeline.NewPool(c, timeline.Config{}), Account: c.Account(), Source: source})}
	t.Cleanup(func() {
		r.Close()
		c.Close()
	})
	return r
}

func (r *rig) ServeHTTP(w http.ResponseWriter, q *http.Request) {
	shift, _, _ := catchup.Parse(q.URL.RawQuery, nil)
	listing := tv.Listing{ID: "one", Name: "One\r\nX: y", Address: tv.Address{URL: &url.URL{Scheme: "http", Host: "provider.test"}}}
	stream.Serve(w, q, r.Channel(listing), netip.Addr{}, shift)
}

// newRig is for virtual time.
func newRig(t *testing.T, memory int64, source tv.Source) *rig {
	r, host := newTuner(t, memory, source), new(memnet.Network).Host("192.0.2.1")
	l, err := host.Listen("tcp", ":80")
	if err != nil {
		t.Fatal(err)
	}
	s := &http.Server{Handler: r}
	go func() { _ = s.Serve(l) }()
	t.Cleanup(func() { s.Close() })
	r.client, r.base = &http.Client{Transport: &http.Transport{DialContext: host.DialContext, DisableKeepAlives: true}}, "http://192.0.2.1"
	return r
}

func (r *rig) ask(method, query string, header http.Header) http.Response {
	r.t.Helper()
	q, _ := http.NewRequest(method, r.base+"/?"+query, nil)
	q.Header = header
	resp, err := r.client.Do(q)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { resp.Body.Close() })
	return *resp
}

func (r *rig) get(query string) io.ReadCloser { return r.ask(http.MethodGet, query, nil).Body }

// keep has a viewer watch until it is closed.
func (r *rig) keep() io.Closer {
	body := r.get("")
	go func() { _, _ = io.Copy(io.Discard, body) }()
	return body
}

func (r *rig) want(body io.Reader, parts ...[]byte) {
	r.t.Helper()
	want := slices.Concat(parts...)
	got := make([]byte, len(want))
	if n, err := io.ReadFull(body, got); err != nil || !bytes.Equal(got, want) {
		r.t.Fatalf("got %d bytes that are not the %d wanted: %v", n, len(want), err)
	}
}

func playseek(start time.Time, from, to int64) string {
	return fmt.Sprintf("playseek=%d-%d", start.Unix()+from, start.Unix()+to)
}

func TestAViewerGetsTheTablesAndTheLatestKeyFrameAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 8<<20, broadcast(h264.Frames, tslab.FrameTime))
		r.keep()
		time.Sleep(3500 * time.Millisecond)
		asked, resp := time.Now(), r.ask(http.MethodGet, "", http.Header{icy.Wanted: {"1"}})
		r.want(resp.Body, h264.Frames(75, 80))
		if time.Since(asked) > 0 || resp.Header.Get("Content-Type") != "video/mp2t" || resp.TransferEncoding != nil {
			t.Errorf("after %v: %+v", time.Since(asked), resp)
		}
		r.want(resp.Body, h264.Frames(80, 200))
		if head := r.ask(http.MethodHead, "", nil); head.StatusCode != http.StatusOK || head.Header.Get("Content-Type") != "video/mp2t" {
			t.Errorf("HEAD: %+v", head)
		}
		if synctest.Wait(); r.Stats()[0].Viewers != 2 {
			t.Errorf("got %+v", r.Stats())
		}
	})
}

func TestStreamsWithoutKeyFramesAreRelayed(t *testing.T) {
	for name, signal := range map[string]tslab.Signal{"scrambled": {Coding: mpegts.H264, Scrambled: true}, "unknown coding": {Coding: 0x42}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				got := make([]byte, 2*second)
				_, err := io.ReadFull(newRig(t, 8<<20, broadcast(signal.Frames, tslab.FrameTime)).get(""), got)
				if rest, ok := bytes.CutPrefix(got, signal.Tables()); err != nil || !ok || !bytes.Contains(signal.Frames(0, 500), rest) {
					t.Errorf("it is not the source's stream: %v", err)
				}
			})
		})
	}
}

func TestRadioHasTitlesForThoseWhoAsk(t *testing.T) {
	aac := func(from, to int) []byte {
		return bytes.Repeat(append([]byte{0xff, 0xf1, 0x4c, 0x80, 0x20, 0x1f, 0xfc}, make([]byte, 249)...), to-from)
	}
	for kind, frames := range map[string]func(int, int) []byte{"audio/mpeg": tslab.Audio, "audio/aac": aac} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, 8<<20, broadcast(frames, tslab.AudioFrameTime))
			titled, plain := r.ask(http.MethodGet, "", http.Header{icy.Wanted: {"1"}}), r.get("")
			var titles []string
			r.want(icy.Audio(titled.Body, titled.Header, func(block string) {
				title, _ := icy.Title(block)
				titles = append(titles, title)
			}), frames(0, 150))
			r.want(plain, frames(0, 150))
			if h := titled.Header; h.Get("Content-Type") != kind || h.Get("Icy-Name") != "One X: y" || !slices.Equal(titles, []string{"Ça va"}) {
				t.Errorf("got %v and %q", h, titles)
			}
		})
	}
}

func TestAColdChannelThatFailsSaysWhy(t *testing.T) {
	for want, source := range map[string]tv.Source{
		"502 slwcache: refused":                   func(context.Context, tv.Address, tv.Sink) error { return errors.New("refused") },
		"502 slwcache: the stream is not MPEG-TS": broadcast(func(int, int) []byte { return bytes.Repeat([]byte("<html>"), 500) }, time.Second),
		"504 slwcache: the source is silent":      broadcast(func(int, int) []byte { return nil }, time.Hour),
	} {
		synctest.Test(t, func(t *testing.T) {
			resp := newRig(t, 8<<20, source).ask(http.MethodGet, "", nil)
			if text, _ := io.ReadAll(resp.Body); !strings.HasPrefix(fmt.Sprintf("%d %s", resp.StatusCode, text), want) {
				t.Errorf("got %d %s, want %s", resp.StatusCode, text, want)
			}
		})
	}
}

func TestAStalledViewerAndAPurgeHarmNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1<<20, broadcast(h264.Frames, tslab.FrameTime))
		stalled, good := r.get(""), r.get("")
		r.want(good, h264.Frames(0, 3010))
		if !r.Purge("one") || r.Purge("two") || time.Since(r.Stats()[0].From) > time.Second {
			t.Errorf("after a purge: %+v", r.Stats())
		}
		r.want(good, h264.Frames(3010, 3100))
		r.Close()
		got, _ := io.ReadAll(stalled)
		if len(got)%mpegts.PacketSize != 0 || !bytes.HasPrefix(got, h264.Frames(0, 1)) || len(got) > 100*second {
			t.Errorf("the stalled viewer got %d bytes", len(got))
		}
	})
}

func TestAShiftedViewerIsPacedAndSkipsHoles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, r := time.Now(), newRig(t, 16<<20, broadcast(h264.Frames, tslab.FrameTime))
		first := r.keep()
		time.Sleep(10020 * time.Millisecond)
		first.Close() // so it is held for 20 s
		time.Sleep(50500 * time.Millisecond)
		for _, query := range []string{"shift=30", "shift=1h", playseek(start, 100, 110), playseek(start, 30, 40)} {
			if resp := r.ask(http.MethodGet, query, nil); resp.StatusCode != http.StatusNotFound {
				t.Errorf("%s: got %s", query, resp.Status)
			}
		}
		asked, past := time.Now(), r.ask(http.MethodGet, playseek(start, 2, 12), nil)
		if past.TransferEncoding == nil {
			t.Error("its end could not be told from a cut")
		}
		got, err := io.ReadAll(past.Body)
		if took := time.Since(asked); err != nil || !bytes.HasPrefix(h264.Frames(50, 301), got) || len(got) < 10*second || (took-7*time.Second).Abs() > time.Second/2 {
			t.Errorf("got %d bytes in %v: %v", len(got), took, err)
		}
		if s := r.Stats()[0]; s.State != tuner.Idle {
			t.Errorf("the past needs no upstream: %+v", s)
		}

		shifted := r.get(playseek(start, 18, 75)) // which opens it again, at 67.5 s
		r.want(shifted, h264.Frames(450, 501))
		r.want(shifted, h264.Frames(1700, 1875))
		if rest, err := io.ReadAll(shifted); err != nil || len(rest) > second+1000 || time.Since(start) > 76*time.Second {
			t.Errorf("%d more bytes came, until %v: %v", len(rest), time.Since(start), err)
		}
	})
}

func TestTheProgrammeIsPlayedFromItsStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 8<<20, broadcast(h264.Frames, tslab.FrameTime)) // a bubble begins at midnight
		r.keep()
		time.Sleep(9500 * time.Millisecond)
		r.want(r.get("shift=4"), h264.Frames(125, 126))
		r.want(r.get("start=programme"), h264.Frames(0, 400))
	})
}

// counting sees what is written to a socket from user space.
type counting struct {
	*net.TCPConn
	written *atomic.Int64
}

func (c counting) Write(p []byte) (int, error) {
	c.written.Add(int64(len(p)))
	return c.TCPConn.Write(p)
}

type countingListener struct {
	*net.TCPListener
	written atomic.Int64
}

func (l *countingListener) Accept() (net.Conn, error) {
	c, err := l.AcceptTCP()
	return counting{c, &l.written}, err
}

func TestPlainHTTPNeedsNoCopyAndTheOthersWork(t *testing.T) {
	for _, protocol := range []string{"HTTP", "HTTPS", "HTTP/2"} {
		t.Run(protocol, func(t *testing.T) {
			more := make(chan struct{})
			r := newTuner(t, 8<<20, func(ctx context.Context, _ tv.Address, to tv.Sink) error {
				_, _ = to.Write(h264.Frames(0, 20))
				select {
				case <-more:
					_, _ = to.Write(h264.Frames(20, 200))
				case <-ctx.Done():
				}
				<-ctx.Done()
				return nil
			})
			s := httptest.NewUnstartedServer(r)
			socket, _ := s.Listener.(*net.TCPListener)
			l := &countingListener{TCPListener: socket}
			if s.EnableHTTP2 = protocol == "HTTP/2"; protocol == "HTTP" {
				own := server.New(server.Config{}, func(w http.ResponseWriter, q *http.Request, c *server.Conn) bool {
					if !c.Direct() {
						r.ServeHTTP(w, q)
					}
					return !c.Direct()
				})
				go func() { _ = own.Serve(l, nil) }()
				t.Cleanup(func() { own.Close() })
				r.client, r.base = new(http.Client), "http://"+l.Addr().String()
			} else {
				s.StartTLS()
				t.Cleanup(s.Close)
				r.client, r.base = s.Client(), s.URL
			}
			body := r.get("")
			close(more)
			r.want(body, h264.Frames(0, 200))
			if copied := l.written.Load(); runtime.GOOS == "linux" && copied > int64(second) {
				t.Errorf("%d bytes were copied", copied)
			}
		})
	}
}

package peers

import (
	"bytes"
	"context"
	"encoding/gob"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/cluster/peer"
	"slwcache/internal/cluster/peer/peertest"
	"slwcache/internal/timeline"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/rewind"
	"slwcache/internal/web/share"
)

// oneOwner is a link on which the node "other" owns everything, and has announced a state.
type oneOwner struct {
	*peertest.Transport
	state []byte
}

func (oneOwner) Owner(uint64) string     { return "other" }
func (oneOwner) Disowned(string, uint64) {}
func (oneOwner) Announce([]byte)         {}

func (l oneOwner) Peers(yield func(string, time.Duration, []byte) bool) {
	yield("other", 0, l.state)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func encoded[T segmentRequest | rewind.Tag | share.PeerResponse](f *testing.F, v T) []byte {
	var b bytes.Buffer
	if err := gob.NewEncoder(&b).Encode(v); err != nil {
		f.Fatal(err)
	}
	return b.Bytes()
}

// start returns a node whose origin refuses every connection.
func start(t *testing.T, a *cache.Account, link Link) (n *Node, stop func()) {
	warn := func(_, _, _ string) {}
	client := origin.NewClient(origin.ClientConfig{Now: time.Now, Dial: func(context.Context, string, string) (net.Conn, error) { return nil, syscall.ECONNREFUSED }})
	table, err := origin.NewTable(client).With([]origin.Origin{{URL: &url.URL{Scheme: "http", Host: "origin"}}}, nil)
	must(t, err)
	counters, recorder := share.NewCounters(warn), rewind.NewRecorder(rewind.RecorderConfig{Account: a, Timelines: timeline.NewPool(a.Cache, timeline.Config{})})
	streams := catalog.New(catalog.Config{Account: a, Now: time.Now, Emptied: func(*catalog.Stream) {}, Forgotten: recorder.Forget})
	n = New(Config{Link: link, Account: a, Counters: counters, Now: time.Now, Warn: warn, IdleTimeout: time.Second})
	shared, err := share.New(share.Config{Account: a, Catalog: streams, Client: client, Policy: "slw", Now: time.Now, Counters: counters, Record: recorder.Record, Peers: n})
	must(t, err)
	n.Start(Local{Cache: shared, Recorder: recorder, Table: func() *origin.Table { return table }, PassThrough: func() bool { return false }})
	return n, func() {
		n.Close()
		shared.Close()
		streams.Close()
	}
}

// One message comes as a request, as the answer to ours, and as an announcement.
func FuzzMessage(f *testing.F) {
	const content = "video"
	version := catalog.Version{Object: cache.Key("http://origin| /1.ts").Sum(), Listed: true, Last: catalog.Snapshot{Segments: make([]catalog.Fingerprint, 3)}}
	for _, live := range []bool{true, false} {
		f.Add(segmentMessage, encoded(f, segmentRequest{URI: "/1.ts", PeerRequest: share.PeerRequest{Version: version, Stream: catalog.Description{Live: live, Layer: 9}}}))
	}
	for _, length := range []int64{int64(len(content)), -1, -7, 0, 4, 6, 1 << 62} {
		f.Add(headMessage, encoded(f, share.PeerResponse{Status: http.StatusOK, Length: length, Life: time.Minute}))
	}
	f.Add(recordedMessage, encoded(f, rewind.Tag{Length: -1}))
	f.Add(dataMessage, []byte(`[{"s":1,"f":2,"l":3}]`))
	f.Add(disownedMessage, []byte{})
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		synctest.Test(t, func(t *testing.T) {
			c, err := cache.Open(1 << 20)
			must(t, err)
			defer c.Close()
			var network peertest.Network
			n, stop := start(t, c.Account(), oneOwner{network.Join("own"), body})
			other := peer.New(network.Join("other"), func(s *peer.Stream) {
				_, _, _ = s.Receive()
				_, _, _ = s.Send(kind, body), s.Send(dataMessage, []byte(content)), s.Send(endMessage, nil)
			})
			defer other.Close()
			n.Gossip()

			s, err := other.Open(t.Context(), "own")
			must(t, err)
			for err := s.Send(kind, body); err == nil; {
				var answer byte
				if answer, _, err = s.Receive(); err == nil && answer != disownedMessage && answer != otherOriginMessage {
					t.Errorf("a node that has nothing answered with a message of kind %d", answer)
				}
			}
			s.Close()

			if got, whole := view(n); whole && got != content && got != "" { // a length of 0 needs no byte to prove it
				t.Errorf("a viewer got %q as whole", got)
			}
			if n.FetchRecorded(t.Context(), "other", rewind.Tag{Length: int64(len(content)), Sum: 1}) != nil {
				t.Error("a recorded segment was taken without its checksum")
			}
			stop()
			if used := c.Held() + c.InTransit(); used != 0 {
				t.Errorf("%d bytes are still charged", used)
			}
		})
	})
}

// view asks for a segment as a viewer does.
func view(n *Node) (body string, whole bool) {
	defer func() {
		if failure := recover(); failure != nil && failure != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			panic(failure)
		}
	}()
	w := httptest.NewRecorder()
	reason := n.local.Cache.Answer(w, &share.Request{Request: n.local.Table().Route(httptest.NewRequest(http.MethodGet, "/2.ts", nil), netip.AddrPort{})})
	got, _ := io.ReadAll(w.Body)
	return string(got), reason == "" && w.Code == http.StatusOK
}

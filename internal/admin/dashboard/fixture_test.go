package dashboard_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter/httpfront"
	"slwcache/internal/front/adapter/lanfront"
	"slwcache/internal/front/adapter/rtspfront"
	"slwcache/redirect"
)

const markup = `<script>document.title='ran'</script><img src=x>`

// gateway stands behind a real admin port, and records its orders.
type gateway struct {
	url    string
	server *admin.Server

	mu     sync.Mutex
	status admin.Status
	orders []string
}

func serve(t *testing.T, status admin.Status, token string) *gateway {
	t.Helper()
	g := &gateway{status: status}
	g.listen(t, "127.0.0.1:0", token)
	return g
}

func (g *gateway) listen(t *testing.T, address, token string) {
	t.Helper()
	listener, err := admin.Listen(address, token != "")
	if err != nil {
		t.Fatal(err)
	}
	server := admin.Serve(listener, g, admin.Options{Token: func() string { return token }, Log: zerolog.Nop()})
	t.Cleanup(func() { _ = server.Close() })
	g.url, g.server = "http://"+listener.Addr().String()+"/", server
}

func (g *gateway) Status() admin.Status {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.status
}

func (g *gateway) Purge(channel string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.orders = append(g.orders, "purge "+channel)
	return true
}

func (g *gateway) PassThrough(on bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.orders = append(g.orders, fmt.Sprint("pass-through ", on))
	g.status.PassThrough = on
}

func (g *gateway) checkOrders(t *testing.T, want ...string) {
	t.Helper()
	g.mu.Lock()
	defer g.mu.Unlock()
	if !slices.Equal(g.orders, want) {
		t.Errorf("the gateway was told %q, want %q", g.orders, want)
	}
}

func idle() admin.Status {
	return lanfront.StatusOf("kernel", "slw", redirect.Stats{MemoryLimit: 256 << 20})
}

// busy has something for every part of the page, and awkward text wherever the network supplies it.
func busy() admin.Status {
	s, long := idle(), strings.Repeat("W", 300)
	s.Traffic = admin.Traffic{Hits: 900, Misses: 100, BytesFetched: 1e9}.Totalled()
	s.BytesWithoutCache, s.MemoryUsed, s.UptimeSeconds = 8e9, 200<<20, 300
	s.Interfaces = []admin.Interface{{Name: "eth1", State: admin.Missing}}
	s.ReloadError, s.RestartNeeded = "line 3: "+markup, []string{"memory"}
	s.Passed = map[string]admin.Passed{"handshake_missed": {Flows: 2, Datagrams: 1500}}
	s.HTTP = &admin.HTTP{Passed: map[string]uint64{"credentials": 7}, Tokens: []admin.Token{{Host: long, Name: markup, Bytes: 5e6}}}
	s.HTTP.OriginFailing, s.RTSP = true, &admin.RTSP{OriginHealth: admin.OriginHealth{OriginFailing: true}}
	s.Fronts = []admin.Front{httpfront.Describe(s.HTTP), lanfront.Describe(s, s.Traffic, 0, 0), rtspfront.Describe(s.RTSP)}
	s.Warnings = []front.Warning{
		{Cause: front.Cause{Front: "http", Reason: "too_large", Message: "a segment is too large to share: " + markup + long, Setting: "raise --memory"}},
		{Cause: front.Cause{Front: "cluster", Reason: "old_peer", Message: "a member is too old to share with"}},
	}
	s.MoreMemory = []admin.Estimate{{Memory: 256 << 20, HitRatio: .8}, {Memory: 512 << 20, HitRatio: .9}, {Memory: 1 << 30, HitRatio: .901}}
	s.Cluster = &admin.Cluster{ModeName: "hybrid", Problems: []string{"name used twice: " + markup},
		Members: []admin.Member{{Name: "library", Self: true}, {Name: markup + long, Avoided: true}}}
	window := admin.Window{Bytes: 50 << 20, Sliding: true, HeadSeconds: 2, TailSeconds: 12, Lags: []admin.Lag{
		{FromSeconds: 3, ToSeconds: 4, Fraction: .75}, {FromSeconds: 18, ToSeconds: 19, Fraction: .25}}}
	now := time.Now()
	s.Channels = []admin.Channel{
		{ID: "aa11", Name: markup, Protocol: admin.PPSPP, Live: true, Viewers: 40, Traffic: s.Traffic, Window: window},
		{ID: "=1+1", Protocol: admin.HLS, Viewers: 30},
		{ID: long, Protocol: admin.RTSPProtocol, Viewers: 20, Windows: []admin.ShiftWindow{{From: now.Add(-time.Hour), To: now.Add(-30 * time.Minute)}}},
	}
	for i := range 400 {
		s.Channels = append(s.Channels, admin.Channel{ID: fmt.Sprintf("/tv/%03d", i), Protocol: admin.DASH, Viewers: 1, Window: window})
	}
	return s
}

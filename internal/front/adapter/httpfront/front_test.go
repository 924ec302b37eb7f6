package httpfront

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cache"
	"slwcache/internal/config"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter"
	"slwcache/internal/repeats"
	"slwcache/internal/units"
	"slwcache/internal/web"
	"slwcache/internal/web/share"
)

func opened(t *testing.T, cfg config.Config, fail func(error)) *proxy {
	t.Helper()
	memory, err := cache.Open(units.MiB)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { memory.Close() })
	env := &adapter.Env{Config: cfg.WithDefaults(), Cache: memory, Warnings: front.NewWarnings(zerolog.Nop(), time.Now), Fail: fail}
	env.Timelines = env.NewPool(memory)
	f, err := open(env)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := f.Close(); err != nil {
			t.Error(err)
		}
	})
	return f.(*proxy)
}

func TestALostPortIsAFailure(t *testing.T) {
	failures := make(chan error, 1)
	p := opened(t, config.Config{HTTP: "127.0.0.1:0"}, func(err error) { failures <- err })
	if err := errors.Join(p.Start(), p.ports[0].socket.Close()); err != nil {
		t.Fatal(err)
	}
	if err := <-failures; !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestItsCountersAddToAStatus(t *testing.T) {
	status, pieces := admin.NewStatus("slw"), admin.TrafficOf(front.Counts{Hits: 3, KernelHits: 2, Misses: 1, BytesServed: 30})
	status.Add(admin.Front{Traffic: pieces, MemoryUsed: 10}, []admin.Channel{{Protocol: admin.PPSPP, Traffic: pieces}})
	segments := front.Counts{Hits: 4, Coalesced: 1, Misses: 1, BytesServed: 500, BytesFetched: 100}
	opened(t, config.Config{InterceptHTTP: true, Origins: []config.Origin{{URL: "http://a.example:81"}}}, nil).report(&status, web.Stats{
		MemoryUsed: 100, Channels: []web.ChannelStats{{Counts: segments, DASH: true}},
		Totals: share.Totals{Counts: segments, Small: front.Counts{Hits: 99}, Tokens: []share.Token{{Host: "a.example:81"}, {Host: "b.example"}}},
	})
	want := admin.Traffic{Requests: 10, Hits: 7, KernelHits: 2, Coalesced: 1, Misses: 2, HitRatio: 0.8, BytesServed: 530, BytesFetched: 100}
	if status.Traffic != want || status.MemoryUsed != 110 || status.BytesWithoutCache != 600 || status.HTTP.Manifests.Requests != 99 ||
		status.Channels[0].Protocol != "dash" || status.Channels[1].Protocol != "ppspp" {
		t.Errorf("got %+v", status)
	}
	if !slices.Equal(status.HTTP.Tokens, []admin.Token{{Host: "a.example"}, {Host: "b.example", Intercepted: true}}) {
		t.Errorf("got %+v", status.HTTP.Tokens)
	}
}

func TestPeersReachOnlyWhatIsSteered(t *testing.T) {
	for address, want := range map[string]bool{
		"198.51.100.7:80": true, "[2001:db8::7]:80": true, "198.51.100.7:8080": false, "198.51.100.7:8000": true, "127.0.0.1:8000": false,
		"127.0.0.1:80": false, "[::ffff:127.0.0.1]:80": false, "0.0.0.0:80": false, "[fe80::1]:80": false, "224.0.0.1:80": false,
	} {
		if got := steerable(netip.MustParseAddrPort(address), []uint16{80, 8000}); got != want {
			t.Errorf("%s: got %v, want %v", address, got, want)
		}
	}
}

func TestOneLineNamesAllParametersOfAHost(t *testing.T) {
	status := admin.NewStatus("slw")
	opened(t, config.Config{HTTP: "127.0.0.1:0", Origins: []config.Origin{{URL: "http://a.example", IgnoreQuery: []string{"old"}}}}, nil).report(&status, web.Stats{
		Totals: share.Totals{Tokens: []share.Token{{Host: "a.example", Name: "sig"}, {Host: "b.example", Name: "id"}, {Host: "a.example", Name: "expires"}, {Host: "a.example", Name: "old"}}},
	})
	var got []string
	for _, advice := range Describe(status.HTTP).Advice {
		got = append(got, advice.Lines[len(advice.Lines)-1])
	}
	if want := []string{`    ignore_query = ["old", "sig", "expires"]`, `    ignore_query = ["id"]`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAdvisedPatternsHideNoOthers(t *testing.T) {
	var findings []repeats.Finding
	for _, pattern := range []string{"/live/*/", "/*/*/", "/live/*/*/"} {
		findings = append(findings, repeats.Finding{Host: "a.example", Setting: repeats.Path, Value: pattern})
	}
	if got, want := splitsOf(findings, &config.HTTPSetup{})[0].Values, []string{"/live/*/*/", "/live/*/", "/*/*/"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

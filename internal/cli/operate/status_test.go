package operate

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter/lanfront"
	"slwcache/redirect"
	"slwcache/slw"
)

// frozen is a gateway whose status never changes.
type frozen struct{ status admin.Status }

func (f frozen) Status() admin.Status { return f.status }
func (frozen) Purge(string) bool      { return false }
func (frozen) PassThrough(bool)       {}

// serveStats opens an admin port that shows the given counters.
func serveStats(t *testing.T, stats redirect.Stats) (address string, server *admin.Server) {
	t.Helper()
	return serveStatus(t, lanfront.StatusOf("kernel", "slw", stats))
}

func serveStatus(t *testing.T, status admin.Status) (address string, server *admin.Server) {
	t.Helper()
	listener, err := admin.Listen("127.0.0.1:0", false)
	if err != nil {
		t.Fatal(err)
	}
	server = admin.Serve(listener, frozen{status}, admin.Options{})
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String(), server
}

func TestStatusKeys(t *testing.T) {
	address, _ := serveStats(t, redirect.Stats{
		Counts:     redirect.Counts{Hits: 70, KernelHits: 60, Coalesced: 20, Misses: 10, BytesServed: 5, BytesFetched: 6},
		MemoryUsed: 7, MemoryLimit: 8, Resent: 11, Rejected: 12, Unproven: 13, Conflicts: 14, RingFull: 15, Flows: 16,
	})
	got := clitest.ResultOf[map[string]json.RawMessage](t, slwcache(t, "status", "--admin", address, "--json"))
	for key, want := range map[string]string{
		"datapath": `"kernel"`, "policy": `"slw"`, "requests": "100", "hits": "70", "kernel_hits": "60", "coalesced": "20",
		"misses": "10", "hit_ratio": "0.9", "bytes_served": "5", "bytes_fetched": "6", "memory_used": "7", "memory_limit": "8",
		"resent": "11", "rejected": "12", "unproven": "13", "conflicts": "14", "ring_full": "15", "flows": "16",
		"channels": "[]", "passed": "{}", "warnings": "[]",
	} {
		if string(got[key]) != want {
			t.Errorf("%s is %s, want %s", key, got[key], want)
		}
	}
}

func TestStatusForPeople(t *testing.T) {
	address, _ := serveStats(t, redirect.Stats{
		Counts: redirect.Counts{Hits: 1900, Misses: 101}, MemoryUsed: 3 << 19, MemoryLimit: 256 << 20,
		Passed: map[string]redirect.Passed{"handshake_missed": {Flows: 2, Datagrams: 4000}},
		Channels: []redirect.ChannelStats{
			{
				Swarm: "0d1122" + strings.Repeat("0", 118) + "aabbcc", Live: true, Viewers: 20,
				Counts: redirect.Counts{Hits: 1900, Misses: 100, BytesServed: 1900 << 10}, Window: slw.Window{Pieces: 100, Used: 150 << 10},
			},
			{Swarm: "\x1b[2J", Viewers: 1, Counts: redirect.Counts{Misses: 1}},
		},
	})
	got := slwcache(t, "status", "--admin", address)
	text := regexp.MustCompile(` +`).ReplaceAllString(got.Stdout, " ")
	for _, want := range []string{
		"Memory 1.5 MiB of 256.0 MiB\n",
		"Requests 2,001 95.0%",
		"0d1122..aabbcc ppspp live 20 2,000 95.0% 1.9 MiB 150.0 KiB 100\n" + `\x1b[2J ppspp on demand 1 1 0.0%`,
		"handshake_missed 2 4,000\n",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in %+v", want, got)
		}
	}
}

func TestStatusShowsAnyFrontAndItsWarnings(t *testing.T) {
	s, last := admin.NewStatus("slw"), time.Date(2026, 7, 1, 20, 0, 5, 0, time.UTC)
	s.Add(admin.Front{Name: "a", Title: "Disc", MemoryLimit: 1 << 20}, nil)
	s.Add(admin.Front{Name: "b", Title: "TV", MemoryLimit: 3 << 20, SharesMemory: true}, nil)
	s.Add(admin.Front{
		Name: "c", Title: "Radio", Address: "icy://:8000", MemoryLimit: 3 << 20, SharesMemory: true,
		Facts:    []admin.Fact{{Label: "Songs", Value: 1200, Note: "played"}},
		Uncached: []admin.Uncached{{Reason: "advert", Count: 9, Unit: "song"}},
		Advice:   slices.Repeat([]admin.Advice{{Lines: []string{"Try\x1b", "  this"}}}, maxAdvice+2),
	}, []admin.Channel{{ID: "/jazz", Protocol: "icecast", Live: true}})
	s.Warnings = []front.Warning{
		{Cause: front.Cause{Front: "c", Message: "no room for /a\x1b[2J", Setting: "raise --memory"}, Count: 1500, Last: last},
		{Cause: front.Cause{Front: "cluster", Message: "a member is too old"}, Count: 1, Last: last},
	}
	address, _ := serveStatus(t, s)
	text := regexp.MustCompile(` +`).ReplaceAllString(slwcache(t, "status", "--admin", address).Stdout, " ")
	for _, want := range []string{
		`Radio: no room for /a\x1b[2J (1,500 times, the last at 20:00:05 UTC). What would help: raise --memory.`,
		"cluster: a member is too old (once, at 20:00:05 UTC).\n",
		"Radio icy://:8000\n", "(1.0 MiB for Disc, 3.0 MiB for TV and Radio)", "Songs 1,200 played\n", "/jazz icecast live ",
		"Radio PASSED UNCACHED SONGS\nadvert 9\n", "\nTry\\x1b\n this\n", "lists 2 more",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in %s", want, text)
		}
	}
}

func TestStatusWithoutAGateway(t *testing.T) {
	address, server := serveStats(t, redirect.Stats{})
	server.Close()
	slwcache(t, "status", "--admin", address, "--json").WantError(t, cli.ExitFailed, "no gateway answers at "+address, "slwcache run")
}

func TestRunOnABusyAdminPort(t *testing.T) {
	address, _ := serveStats(t, redirect.Stats{})
	slwcache(t, "run", "--lan", "none0", "--admin", address).WantError(t, cli.ExitFailed, address+" is in use", "--admin")
}
